"""The stages in their order. The command line and the Python API both start here."""
