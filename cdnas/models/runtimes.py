"""What runs the trunks."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import torch
from numpy.typing import NDArray

from cdnas.errors import CdnasError
from cdnas.images import Photo
from cdnas.models.folder import Tap, TrunkSpec
from cdnas.models.heads import Features
from cdnas.models.trunks import Trunk
from cdnas.settings.scoring import ModelSettings


class Runtime(Protocol):
    """One trunk, ready to run."""

    spec: TrunkSpec
    precision: str
    """Tells apart runtimes whose features differ by more than rounding, for the embedding cache."""

    def run(self, pictures: NDArray[np.uint8]) -> list[Features]:
        """From pictures of shape (images, size, size, 3), the pooled features of each cut."""


class TorchRuntime:
    """The reference: full precision on the CPU, half precision on CUDA."""

    def __init__(self, trunk: Trunk, device: torch.device) -> None:
        self.spec = trunk.spec
        self._half = device.type == "cuda"
        self.precision = "torch-fp16" if self._half else "torch-fp32"
        self._device = device
        self._trunk = trunk.to(device, memory_format=torch.channels_last).eval()  # type: ignore[call-overload]

    def run(self, pictures: NDArray[np.uint8]) -> list[Features]:
        with torch.inference_mode(), torch.autocast(self._device.type, torch.float16, enabled=self._half):
            return [pooled.cpu().numpy() for pooled in self._trunk(torch.from_numpy(pictures).to(self._device))]


def choose_device(wanted: str) -> torch.device:
    if wanted == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    device = torch.device(wanted)
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        raise CdnasError(f'models.device is {wanted!r}, but PyTorch finds no such GPU; use "auto" or "cpu"')
    return device


def start_runtime(trunk: Trunk, settings: ModelSettings) -> Runtime:
    return TorchRuntime(trunk, choose_device(settings.device))


def extract(runtimes: Sequence[Runtime], photos: Sequence[Photo]) -> dict[str, Features]:
    """The features of every cut, by tap name, from one pass through each trunk."""
    features = {}
    for runtime in runtimes:
        spec = runtime.spec
        pooled = runtime.run(np.stack([photo.square(spec.size) for photo in photos]))
        for cut, block in zip(spec.cuts, pooled, strict=True):
            if not np.isfinite(block).all():
                raise CdnasError(f"the trunk {spec.name} gives numbers that are not finite in {runtime.precision}")
            features[Tap(trunk=spec.name, cut=cut).name] = block
    return features
