"""Stretching a picture to a square, with vector instructions where the `fast` extra provides them."""

import numpy as np
from numpy.typing import NDArray
from PIL import Image

try:
    import cykooz_resizer as simd
except ImportError:
    simd = None

RESIZER = "cykooz" if simd else "pillow"


def square(picture: Image.Image, side: int) -> NDArray[np.uint8]:
    """The reference."""
    return np.asarray(picture.resize((side, side), Image.Resampling.BILINEAR))


class QuickResizer:
    """The same bilinear filter with other rounding, for several sizes of one RGB picture."""

    def __init__(self, picture: Image.Image) -> None:
        self._picture = picture
        if simd:
            self._source = simd.ImageData(*picture.size, simd.PixelType.U8x3, picture.tobytes())
            self._options = simd.ResizeOptions(simd.ResizeAlg.convolution(simd.FilterType.bilinear))
            self._resizer = simd.Resizer()

    def square(self, side: int) -> NDArray[np.uint8]:
        if not simd:
            return square(self._picture, side)
        target = simd.ImageData(side, side, simd.PixelType.U8x3)
        self._resizer.resize(self._source, target, self._options)
        return np.frombuffer(target.get_buffer(), np.uint8).reshape(side, side, 3)
