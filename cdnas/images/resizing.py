"""`Photo.square` with the processor's vector instructions, where the `fast` extra provides them."""

from importlib.util import find_spec

import numpy as np
from numpy.typing import NDArray

from cdnas.images.decoding import Photo

RESIZER = "cykooz" if find_spec("cykooz_resizer") else "pillow"


def quick_square(photo: Photo, side: int) -> NDArray[np.uint8]:
    """The same bilinear filter as Pillow's, with other rounding."""
    if RESIZER == "pillow":
        return photo.square(side)
    from cykooz_resizer import FilterType, ImageData, PixelType, ResizeAlg, ResizeOptions, Resizer

    source, square = ImageData(*photo.picture.size, PixelType.U8x3, photo.pixels), ImageData(side, side, PixelType.U8x3)
    Resizer().resize(source, square, ResizeOptions(ResizeAlg.convolution(FilterType.bilinear)))
    return np.frombuffer(square.get_buffer(), np.uint8).reshape(side, side, 3)
