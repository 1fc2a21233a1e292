"""Which image to ask about, how many people, which pool and which workers."""
