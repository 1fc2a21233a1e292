"""Benchmarks of the four planning methods."""
