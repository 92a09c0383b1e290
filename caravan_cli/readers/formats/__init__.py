"""Readers for the formats other than delimited text.

Each format has a module with a function `read_blocks`, which `recording` imports only when
`catalogue` has recognised that format.
"""
