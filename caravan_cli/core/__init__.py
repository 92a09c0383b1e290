"""The numerical core: the samplers, the transforms, the shrinkage rules and linear algebra.

It works on plain arrays, and knows nothing of files, x or warnings.
"""
