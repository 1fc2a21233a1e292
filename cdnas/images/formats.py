"""Telling what a file is from its first bytes."""

import io
import re

import pillow_heif
from PIL import Image, ImageFile

from cdnas.images.errors import UnusableImageError

pillow_heif.register_heif_opener(thumbnails=False, depth_images=False, aux_images=False)
Image.init()

# Pillow's other readers are never run on outside files. Its JPEG reader also takes multi-picture files.
_READERS = ("JPEG", "PNG", "WEBP", "AVIF", "HEIF", "TIFF", "BMP", "GIF")
_OTHER_FILES = {
    rb"(?is)(\xef\xbb\xbf)?\s*(<\?xml.*?>\s*)?<(!doctype )?svg": "an SVG drawing",
    rb"(?is)(\xef\xbb\xbf)?\s*<(!doctype html|html|head|body|title|h1|meta|script|!--)": "an HTML page",
    rb"(?s)(\xef\xbb\xbf)?\s*(<\?xml|\{\s*\")": "an XML or JSON document",
    rb"(?s)....ftyp(avi[fs]|hei[cxms]|hev[cxms]|m[is]f1)": "a damaged HEIC or AVIF picture",
    rb"(?s)....ftypcrx ": "a camera's raw file",
    rb"(?s)....(ftyp|moov|mdat)|\x1aE\xdf\xa3|RIFF....AVI |FLV\x01|\x00\x00\x01[\xba\xb3]|0&\xb2u": "a video",
    rb"%PDF": "a PDF document",
    rb"PK\x03\x04": "a ZIP archive",
    rb"\x00\x05\x16\x07": "macOS metadata",
    rb"version https://git-lfs": "a Git LFS pointer",
}


def open_image(data: bytes) -> ImageFile.ImageFile:
    """Read the header, and no pixels."""
    if not data:
        raise UnusableImageError("the file is empty")
    if data.startswith(b"\xff\xd8") and not data.endswith(b"\xff\xd9"):
        data += bytes(16)  # the decoder reads ahead, so would call a whole picture with no end marker cut off
    failure = None
    # `Image.open` would apply its process-wide pixel limit in place of `images.max_pixels`.
    for name in _READERS:
        reader, accepts = Image.OPEN[name]
        if accepts is not None and accepts(data[:16]) is True:
            try:
                return reader(io.BytesIO(data), "")
            except Exception as error:  # decoders raise many types on damaged files
                failure = f"the {name} file is damaged or cut off ({str(error).strip()})"
    for signature, kind in _OTHER_FILES.items():
        if re.match(signature, data[:512]):
            raise UnusableImageError(f"the file is {kind}, not a usable photo")
    raise UnusableImageError(failure or "the file is not a JPEG, PNG, WebP, AVIF, HEIC, TIFF, BMP or GIF picture")
