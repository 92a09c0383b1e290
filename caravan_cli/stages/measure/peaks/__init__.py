"""Measure peaks and the baseline under them.

Start with `table`. A line is the model of one peak. The constants marked as tuned were set by trial
on the synthetic spectra of `benchmarks/measuring.py`, and on real signals with known peaks.
"""
