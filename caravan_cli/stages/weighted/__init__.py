"""Let the unweighted wavelet fits handle gaps, error bars and uneven x.

The observations are replaced by pseudo-observations of nearly equal precision. Start with
`pseudo_observations`. The constants marked as tuned were set by trial with
`benchmarks/weighted.py`.
"""
