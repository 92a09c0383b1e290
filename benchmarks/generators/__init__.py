"""Synthetic signals, noises and faults, for the benchmarks and the tests."""
