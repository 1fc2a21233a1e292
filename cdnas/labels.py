"""The damage levels."""

LABELS = ("none", "mild", "severe")
NO_DAMAGE = "none"
SEVERE = "severe"
UNSURE = "unsure"
