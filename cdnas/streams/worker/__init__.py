"""The Faust worker. docs/delivery.md explains what it guarantees, and how."""
