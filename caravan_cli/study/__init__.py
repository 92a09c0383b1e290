"""Synthetic signals and comparisons of methods, for `simulate`, `compare` and `diagnose`.

This package calls the pipeline, and takes no part in an ordinary run.
"""
