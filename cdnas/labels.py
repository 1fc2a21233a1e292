"""The damage levels."""

LABELS = ("none", "mild", "severe")
SEVERE = "severe"
UNSURE = "unsure"
