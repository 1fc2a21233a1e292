"""Connectors to crowds that work elsewhere: Label Studio, and any platform that takes and returns a table."""
