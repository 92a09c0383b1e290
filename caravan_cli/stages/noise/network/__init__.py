"""The neural network that infers the noise. `training/` in the repository makes its weights."""
