"""Trunks, heads, runtimes, training and the starter committee."""

import os

# PyTorch's threads spin while they wait for each other, which on a busy machine slows scoring many times over.
# OpenMP reads this when it loads, so it is set before any module here imports torch.
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
# timm downloads weights through this hub's client.
os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
