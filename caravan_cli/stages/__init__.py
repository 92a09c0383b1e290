"""The stages of a signal: prepare, estimate the noise, fit, check and measure.

`pipeline` calls them in that order. Start with `pipeline.single`.
"""
