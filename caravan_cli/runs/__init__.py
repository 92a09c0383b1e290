"""Carry out a `Request`: read each input, run the pipeline, and produce the files.

`job` does this for one input. `processes` and `cluster` run many jobs in parallel.
"""
