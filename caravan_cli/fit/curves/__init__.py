"""Draw plausible noise-free signals around a finished fit, in the units of the series."""
