"""Delimited text as blocks: lines → dialect → sections → one layout each. Start at `delimited`."""
