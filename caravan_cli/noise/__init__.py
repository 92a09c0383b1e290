"""How large the noise is: on each level, and along the signal."""
