"""The fit stage of `--together`.

`blend` denoises the shared components, and `remainder` whatever they leave of each signal.
"""
