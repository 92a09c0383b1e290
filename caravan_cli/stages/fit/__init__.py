"""The third stage, which estimates the signal and its variance, given the noise.

Start with `shrinking`. This stage cannot change the noise. The constants marked as tuned were set
by trial on the development recordings and on the synthetic signals of `benchmarks/accuracy.py`.
"""
