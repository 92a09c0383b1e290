"""The stage that examines a finished fit, and warns of anything that makes it unreliable.

Start with `notices`. Nothing here changes a result. The constants marked as tuned were set by trial
on the signals of `benchmarks/generators/everyday_signals.py`, so that under a fifth of them get a
warning.
"""
