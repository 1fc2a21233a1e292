"""Access path planning (Nushi et al., 2015): which pools to ask."""
