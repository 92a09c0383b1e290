"""The noise stage of `--together`, which estimates the noise of a whole set of signals.

The noise shows in what the shared components leave. Start with `decomposition`. The constants
marked as tuned were set by trial on the sets of `benchmarks/sets.py`.
"""
