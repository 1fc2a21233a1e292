"""Fetching and decoding photos."""

from cdnas.images.decoding import Photo, decode
from cdnas.images.errors import UnusableImageError
from cdnas.images.reader import PhotoReader, read_file

__all__ = ["Photo", "PhotoReader", "UnusableImageError", "decode", "read_file"]
