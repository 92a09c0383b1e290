"""Definitions that every other package needs, such as errors, notices and array types.

This is the lowest layer. It imports nothing from the rest of caravan.
"""
