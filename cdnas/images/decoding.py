"""The one image reader: a file's bytes become a small, upright, opaque RGB picture."""

import io
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageFile, JpegImagePlugin

from cdnas.images import metadata
from cdnas.images.colour import flatten, to_srgb
from cdnas.images.errors import UnusableImageError
from cdnas.images.formats import open_image
from cdnas.images.memory import MemoryBudget
from cdnas.images.resizing import QuickResizer, square
from cdnas.settings.scoring import ImageSettings

DEFAULT_DETAIL = 400
THUMBNAIL_SIDE = 480
_THUMBNAIL_BYTES = 25_000
_THUMBNAIL_QUALITIES = (60, 40, 25)
_JPEG_ALLOWANCE = 4
# Peak bytes per pixel. WebP's decoder keeps two canvases, and Pillow copies them twice.
_DECODING_COST = {"WEBP": 20, "AVIF": 20, "HEIF": 20}
_USUAL_COST = 12
_memory = MemoryBudget(400 * 2**20)

# Pillow warns about malformed EXIF, which is ordinary, and about sizes that `images.max_pixels` governs.
warnings.filterwarnings("ignore", module=r"PIL\.(TiffImagePlugin|JpegImagePlugin)")
warnings.filterwarnings("ignore", category=Image.DecompressionBombWarning)


@dataclass(frozen=True)
class Photo:
    """A decoded photo. Networks, hashes and people all see `picture`."""

    picture: Image.Image
    position: tuple[float, float] | None = None

    @cached_property
    def quick(self) -> QuickResizer:
        """Its `square` is this one's but for rounding, and faster."""
        return QuickResizer(self.picture)

    def square(self, side: int) -> NDArray[np.uint8]:
        """The whole picture stretched to (side, side, 3)."""
        return square(self.picture, side)

    def thumbnail(self) -> bytes:
        """A JPEG with no metadata. Busy pictures get a lower quality, to stay near 25 KB."""
        picture = self.picture
        small = picture if max(picture.size) <= THUMBNAIL_SIDE else _shrunk(picture, picture.size, THUMBNAIL_SIDE)
        for quality in _THUMBNAIL_QUALITIES:
            file = io.BytesIO()
            small.save(file, "JPEG", quality=quality, optimize=quality < _THUMBNAIL_QUALITIES[0])
            if file.tell() <= _THUMBNAIL_BYTES:
                break
        return file.getvalue()


def decode(data: bytes, limits: ImageSettings, detail: int = DEFAULT_DETAIL) -> Photo:
    """Read an image file, or raise `UnusableImageError` with the cause.

    The picture's long side is between `detail` and 1.2 times that, unless the original is smaller.
    """
    check_length(len(data), limits)
    with open_image(data) as image:
        _check_size(image, limits)
        pixels = image.width * image.height // (_reduction(image.size, detail) ** 2 if _decodes_reduced(image) else 1)
        cost = pixels * _DECODING_COST.get(str(image.format), _USUAL_COST)
        try:
            with _memory.share(cost):
                # These decoders hold their memory as long as the image lives, so it must not outlive the share.
                return _read(open_image(data) if image.format in _DECODING_COST else image, detail)
        except MemoryError:
            raise
        except Exception as error:  # decoders raise many types on damaged files
            fault = "cut off early" if "truncated" in str(error).lower() else f"damaged ({str(error).strip()})"
            raise UnusableImageError(f"the {image.format} file is {fault}") from None


def check_length(length: int, limits: ImageSettings) -> None:
    if length > limits.max_bytes:
        raise UnusableImageError(f"the file is larger than images.max_bytes ({limits.max_bytes:,} bytes)")


def _check_size(image: ImageFile.ImageFile, limits: ImageSettings) -> None:
    width, height = image.size
    if min(width, height) < limits.min_side:
        raise UnusableImageError(
            f"the picture is too small to judge: {width}×{height} pixels, and images.min_side is {limits.min_side}"
        )
    allowance = _JPEG_ALLOWANCE if _decodes_reduced(image) else 1
    share, note = (0.5, ", of which a WebP may have half") if image.format == "WEBP" else (allowance, "")
    if width * height > limits.max_pixels * share:
        raise UnusableImageError(
            f"the picture is too large: {width}×{height} pixels, and images.max_pixels is {limits.max_pixels:,}{note}"
        )


def _decodes_reduced(image: Image.Image) -> bool:
    """A progressive JPEG holds all its coefficients in memory, whatever the scale."""
    return isinstance(image, JpegImagePlugin.JpegImageFile) and not image.info.get("progressive")


def _reduction(size: tuple[int, int], detail: int) -> int:
    """The largest of JPEG's scale factors that keeps enough pixels."""
    return next((n for n in (8, 4, 2) if max(size) >= n * detail and 2 * min(size) >= n * detail), 1)


def _read(image: ImageFile.ImageFile, detail: int) -> Photo:
    position = metadata.position(image) if image.format == "TIFF" else None  # loading a TIFF closes its tags
    factor = _reduction(image.size, detail)
    drafted = image.draft(None, (image.width // factor, image.height // factor)) if factor > 1 else None
    image.load()
    picture = flatten(image)
    if drafted:
        extent = drafted[1][2:]
    else:
        # Averaging the blocks that a JPEG decoder would gives every format the same picture.
        extent = (picture.width / factor, picture.height / factor)
        picture = picture.reduce(factor)
    picture = _shrunk(picture, extent, detail * THUMBNAIL_SIDE // DEFAULT_DETAIL)
    picture = to_srgb(picture, image.info.get("icc_profile"))
    if (turn := metadata.uprighting(image)) is not None:
        picture = picture.transpose(turn)
    picture.info = {}
    position = position or metadata.position(image)
    image.close()
    return Photo(picture, position)


def _shrunk(picture: Image.Image, extent: tuple[float, float], side: int) -> Image.Image:
    """A copy within `side` pixels. `extent` leaves out the padding of a reduced picture's last row and column."""
    scale = min(1, side / max(extent))
    width, height = (max(1, round(length * scale)) for length in extent)
    return picture.resize((width, height), Image.Resampling.BICUBIC, (0, 0, *extent))
