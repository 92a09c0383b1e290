"""The stages in their order: prepare, estimate the noise, fit, check and measure.

The command line and the Python API both denoise through this package. Start with `single`.
"""
