"""Formats other than delimited text. Each module's `read_blocks` is imported only when needed."""
