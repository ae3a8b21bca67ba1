"""Experiments and benchmarks: short programs on the public API."""
