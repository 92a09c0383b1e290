"""Delimited text as a table: lines → dialect → block → delimited."""
