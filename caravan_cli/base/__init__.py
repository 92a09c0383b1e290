"""Definitions that every other package needs, such as settings, errors and array types.

This is the lowest layer. It imports nothing from the rest of caravan.
"""
