"""Rates disaster photos as they stream in, by fusing several networks with a crowd."""
