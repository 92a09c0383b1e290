"""The second stage, which estimates the noise and finds the outliers, once for each signal.

Start with `estimate`. The constants marked as tuned were set by trial on the development recordings
and the generated signals of `benchmarks/noise.py`.
"""
