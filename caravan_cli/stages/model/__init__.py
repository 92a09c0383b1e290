"""The stage that fits the user's own model to the observations.

Start with `fitting`. The constants marked as tuned were set by trial with `benchmarks/models.py`.
"""
