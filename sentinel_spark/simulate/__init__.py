"""Invented data, for demonstrations, tests and benchmarks."""
