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
            self._source = simd.ImageData(*picture.size, simd.PixelType.U8x4, picture.tobytes("raw", "RGBX"))
            self._options = simd.ResizeOptions(simd.ResizeAlg.convolution(simd.FilterType.bilinear), use_alpha=False)
            self._resizer = simd.Resizer()

    def square(self, side: int) -> NDArray[np.uint8]:
        if not simd:
            return square(self._picture, side)
        # Across and then down, as Pillow does. The library's own order rounds one level in six differently.
        pixels = self._source
        for height in (self._picture.height, side):
            source, pixels = pixels, simd.ImageData(side, height, simd.PixelType.U8x4)
            self._resizer.resize(source, pixels, self._options)
        padded = Image.frombuffer("RGBX", (side, side), pixels.get_buffer(), "raw", "RGBX", 0, 1)
        return np.frombuffer(padded.tobytes("raw", "RGB"), np.uint8).reshape(side, side, 3)
