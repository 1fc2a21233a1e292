"""PyTorch: the reference on the CPU, and the way to a GPU."""

import logging
import threading
from contextlib import nullcontext

import numpy as np
import torch

from cdnas.errors import CdnasError
from cdnas.images import Photo
from cdnas.models.heads import Features
from cdnas.models.runtimes.base import Pixels
from cdnas.models.runtimes.batching import Batcher
from cdnas.models.trunks import Trunk

_BATCH_WAIT_S = 0.005
# A pass uses the whole device, and a trunk's hooks serve one caller.
_one_pass = threading.Lock()
_log = logging.getLogger(__name__)


class TorchRuntime:
    """Full precision on the CPU, one photo at a time."""

    precision = "torch-fp32"
    waiting_threads = 0

    def __init__(self, trunk: Trunk, threads: int | None = None) -> None:
        self.spec = trunk.spec
        self._trunk = trunk.to(memory_format=torch.channels_last).eval()
        if threads:
            torch.set_num_threads(threads)

    def prepare(self, photo: Photo) -> Pixels:
        return photo.square(self.spec.size)

    def run(self, square: Pixels) -> list[Features]:
        with _one_pass, torch.inference_mode():
            return [pooled.numpy() for pooled in self._trunk(torch.tensor(square)[None])]


class BatchingRuntime(TorchRuntime):
    """For a GPU: callers share batches, and one batch is copied while another runs."""

    def __init__(self, trunk: Trunk, device: torch.device, batch_size: int) -> None:
        super().__init__(trunk.to(device))
        self._device, self._cuda = device, device.type == "cuda"
        self.precision = "torch-fp16" if self._cuda else "torch-fp32"
        self.waiting_threads = 2 * batch_size
        self._size = batch_size
        self._batcher = Batcher(self._run_batch, batch_size, _BATCH_WAIT_S)
        self._streams = [torch.cuda.Stream(device) for _ in range(2) if self._cuda]  # type: ignore[no-untyped-call]

    def run(self, square: Pixels) -> list[Features]:
        return self._batcher.call(square)

    def _run_batch(self, squares: list[Pixels]) -> list[list[Features]]:
        results: list[list[Features]] = []
        while len(results) < len(squares):
            size = self._size
            try:
                results += self._pass(squares[len(results) : len(results) + size], size)
            except torch.OutOfMemoryError:
                if size == 1:
                    raise
                self._size = min(self._size, size // 2)
                _log.warning(f"{self._device} ran out of memory; {self.spec.name} now takes {self._size} at a time")
        return results

    def _pass(self, squares: list[Pixels], size: int) -> list[list[Features]]:
        # A short batch is padded, since another shape may get another kernel and so other rounding.
        host = torch.zeros((size, *squares[0].shape), dtype=torch.uint8, pin_memory=self._cuda)
        np.stack(squares, out=host.numpy()[: len(squares)])
        self._streams.reverse()  # batches take turns
        with torch.cuda.stream(self._streams[0]) if self._cuda else nullcontext(), torch.inference_mode():
            pictures = host.to(self._device, non_blocking=True)
            with _one_pass, torch.autocast(self._device.type, torch.float16, enabled=self._cuda):
                pooled = self._trunk(pictures)
            blocks = [block.cpu().numpy() for block in pooled]
        return [[block[row : row + 1] for block in blocks] for row in range(len(squares))]


def choose_device(wanted: str) -> torch.device:
    if wanted == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    device = torch.device(wanted)
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        raise CdnasError(f'models.device is {wanted!r}, but PyTorch finds no such GPU; use "auto" or "cpu"')
    return device
