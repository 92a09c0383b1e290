"""Pseudo-observations, through which unweighted fits can take gaps and error bars."""
