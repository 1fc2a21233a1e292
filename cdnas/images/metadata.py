"""What EXIF says about a photo. Malformed EXIF says nothing."""

from typing import Any

from PIL import ExifTags, Image

_UPRIGHTING = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}


def uprighting(image: Image.Image) -> Image.Transpose | None:
    """The turn that a loaded image still needs."""
    try:
        return _UPRIGHTING.get(image.getexif().get(ExifTags.Base.Orientation, 1))
    except Exception:  # Pillow raises many types on malformed EXIF
        return None


def position(image: Image.Image) -> tuple[float, float] | None:
    """Latitude and longitude, if the camera had a fix."""
    tags = ExifTags.GPS
    try:
        gps = image.getexif().get_ifd(ExifTags.IFD.GPSInfo)
        lat = _degrees(gps[tags.GPSLatitude]) * {"N": 1, "S": -1}[_letter(gps[tags.GPSLatitudeRef])]
        lon = _degrees(gps[tags.GPSLongitude]) * {"E": 1, "W": -1}[_letter(gps[tags.GPSLongitudeRef])]
        void = _letter(gps.get(tags.GPSStatus, "A")) == "V"
    except Exception:
        return None
    # Cameras without a fix write zeros, or 0/0, which is NaN and fails the comparisons.
    if void or (lat, lon) == (0, 0) or not (abs(lat) <= 90 and abs(lon) <= 180):
        return None
    return round(lat, 7), round(lon, 7)


def _degrees(value: Any) -> float:
    parts = value if isinstance(value, tuple) else (value,)
    return abs(sum(float(part) / unit for part, unit in zip(parts, (1, 60, 3600), strict=False)))


def _letter(value: str | bytes) -> str:
    return (value.decode() if isinstance(value, bytes) else value).strip()[:1].upper()
