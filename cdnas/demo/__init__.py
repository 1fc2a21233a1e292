"""The demo: drawn scenes and a simulated crowd, for a machine with no data."""
