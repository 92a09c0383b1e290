"""What the benchmark scripts share: the peers, the timing and the printing of tables."""
