"""Draw pictures of results, and return them as bytes.

Only this package imports matplotlib. It needs no display.
"""
