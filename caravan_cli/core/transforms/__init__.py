"""The discrete wavelet transform (DWT), its maximal overlap form (MODWT), and the STFT.

The conventions are those of Percival and Walden (2000), and the filters come from PyWavelets. Start
with `transform`.
"""
