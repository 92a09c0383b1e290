"""Linear systems with a band or a skyline, and the diagonals of their inverses."""
