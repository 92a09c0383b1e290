"""The first stage, which turns the rows of an input into a `Series`.

It puts x and y in standard units, orders the samples by x, places them on a grid, weights them, and
removes hum and gross outliers. Start with `preparing`. The constants marked as tuned were set by
trial on generated signals with these faults, such as those of `benchmarks/dirty.py`.
"""
