"""Every pixel format as the opaque sRGB that a viewer would show."""

import io
from functools import lru_cache

import numpy as np
from PIL import Image, ImageCms

_DEEP_GREY = ("I", "I;16", "I;16B", "I;16L", "I;16N", "F")


def flatten(image: Image.Image) -> Image.Image:
    """An 8-bit L, RGB or CMYK picture, with transparency laid over white."""
    if image.mode in _DEEP_GREY:
        return _eight_bit_grey(image)
    if image.has_transparency_data:
        layer = image if image.mode == "RGBA" else image.convert("RGBA")
        page = Image.new("RGB", image.size, "white")
        page.paste(layer, mask=layer)
        return page
    return image if image.mode in ("L", "RGB", "CMYK") else image.convert("RGB")


def _eight_bit_grey(image: Image.Image) -> Image.Image:
    """Pillow's own conversion clips at 255, which turns a 16-bit picture white."""
    stored = np.asarray(image)
    levels = np.nan_to_num(stored.astype(np.float32), copy=False, posinf=0, neginf=0)
    # Sensors often fill only the low bits, and floating-point files run from 0 to 1.
    peak = float(levels.max())
    white = next((top for top in (1, 255, 4095, 65535) if peak <= top), peak)
    levels *= 255 / white
    grey = levels.round(out=levels).clip(0, 255, out=levels).astype(np.uint8)
    if isinstance(hidden := image.info.get("transparency"), int):
        grey[stored == hidden] = 255
    return Image.fromarray(grey)


def to_srgb(picture: Image.Image, profile: object) -> Image.Image:
    """RGB. The inks of a CMYK picture mean little without its profile; RGB profiles are close enough to ignore."""
    if picture.mode == "CMYK" and isinstance(profile, bytes) and (transform := _from_inks(profile)):
        return transform.apply(picture)
    return picture if picture.mode == "RGB" else picture.convert("RGB")


@lru_cache(maxsize=2)
def _from_inks(profile: bytes) -> ImageCms.ImageCmsTransform | None:
    try:
        return ImageCms.buildTransform(io.BytesIO(profile), ImageCms.createProfile("sRGB"), "CMYK", "RGB")
    except ImageCms.PyCMSError:
        return None
