"""Percival and Walden's DWT and MODWT, with PyWavelets' filters."""
