"""The work behind the `cdnas plan` commands."""
