"""The release, read by the build too."""

__version__ = "1.6.0"
