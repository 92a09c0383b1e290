"""Derivatives with respect to x. `chain_rule` is the entry point."""
