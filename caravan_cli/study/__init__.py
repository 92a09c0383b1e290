"""Signals with a known truth, and comparisons of methods."""
