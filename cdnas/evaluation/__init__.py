"""Running the fusion on recorded data, and measuring how well it does."""
