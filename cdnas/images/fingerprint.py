"""A perceptual hash: nearly the same 256 bits for a photo and its resized or recompressed copies."""

import numpy as np
from numpy.typing import NDArray

from cdnas.images.decoding import Photo

_SIDE = 64
_LUMA = np.array([0.299, 0.587, 0.114])
# The lowest frequencies hold a picture's layout, which screenshots from one app share.
_FREQUENCIES = np.arange(8, 24)
_COSINES = np.cos(np.pi / _SIDE * np.outer(_FREQUENCIES, np.arange(_SIDE) + 0.5))
_NEIGHBOURS = np.abs(np.subtract.outer(np.arange(_SIDE), np.arange(_SIDE))) <= 2
_AVERAGING = _NEIGHBOURS / _NEIGHBOURS.sum(axis=1, keepdims=True)
# In grey levels. Weaker contrast than this may come from compression.
_NOISE = 3
_TEXTURE = 2
_CELLS = 8
_IN_CELL = (np.arange(_SIDE - 1) * _CELLS // _SIDE == np.arange(_CELLS)[:, None]).astype(np.float64)
_MIN_TEXTURED_SHARE = 0.2


def fingerprint(photo: Photo) -> bytes | None:
    """32 bytes, or None if too little of the picture has detail to tell it from others."""
    grey = photo.quick.square(_SIDE).astype(np.float64) @ _LUMA
    if _textured_share(grey) < _MIN_TEXTURED_SHARE:
        return None
    detail = grey - _local_mean(grey)
    detail /= _local_mean(np.abs(detail)) + _NOISE  # so that a bold frame or logo cannot outweigh the content
    spectrum = (_COSINES @ detail @ _COSINES.T).ravel()
    return np.packbits(spectrum >= np.sort(spectrum)[len(spectrum) // 2]).tobytes()


def _local_mean(levels: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(_AVERAGING @ levels @ _AVERAGING.T)


def _textured_share(grey: NDArray[np.float64]) -> float:
    """The share of cells that vary both across and down, as gradients, stripes and horizons do not."""
    corners = np.abs(np.diff(np.diff(grey, axis=0), axis=1)) > _TEXTURE
    return int(np.count_nonzero(_IN_CELL @ corners @ _IN_CELL.T)) / _CELLS**2
