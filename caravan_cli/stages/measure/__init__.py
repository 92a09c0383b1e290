"""The last stage, which measures peaks, baselines, integrals and derivatives.

Start with `measurements`. This stage is given a finished fit, and cannot start another. The
constants marked as tuned were set by trial with `benchmarks/measuring.py`.
"""
