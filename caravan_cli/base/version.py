"""The version of caravan. The package build reads it from here."""

__version__ = "1.8.0"
