"""Trunks, heads, runtimes, training and the starter committee."""
