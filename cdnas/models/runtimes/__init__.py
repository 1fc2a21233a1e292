"""What runs the trunks. PyTorch and OpenVINO are imported only when they are chosen."""

from cdnas.models.runtimes.base import Runtime, extract
from cdnas.models.runtimes.choice import start_runtime, stored_runtimes, thread_count

__all__ = ["Runtime", "extract", "start_runtime", "stored_runtimes", "thread_count"]
