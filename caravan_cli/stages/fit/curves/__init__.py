"""Draw plausible noise-free signals around a finished fit, in the units of the series.

`posterior` is exact for the paper's method on the DWT, and `approximate` serves all other fits.
"""
