"""The simulator and the training of the noise network. See docs/method/noise.md."""
