"""Fetching, decoding and hashing pictures."""
