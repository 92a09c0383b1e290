"""Derivatives of a signal with respect to x.

Start with `chain_rule`. The constants marked as tuned were set by trial on the derivatives of
`benchmarks/measuring.py`.
"""
