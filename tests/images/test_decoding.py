import io
import struct
import subprocess
import sys
import zlib
from contextlib import suppress

import numpy as np
import pytest
from PIL import Image
from PIL.TiffImagePlugin import IFDRational

from cdnas.images import UnusableImageError, decode
from cdnas.settings.scoring import ImageSettings
from tests.images.pictures import STORED_AS, difference, located, rotated, saved, scene

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:PIL")

LIMITS = ImageSettings()
SCENE = scene()
GREY = SCENE.convert("L")
DEEP_GREY = np.asarray(GREY).astype(np.uint16) * 257


def two_frames(kind, **options):
    return saved(SCENE, kind, save_all=True, append_images=[scene(1)], **options)


COLOUR_FORMS = {
    "jpeg": lambda: saved(SCENE, "JPEG", quality=95),
    "progressive jpeg": lambda: saved(SCENE, "JPEG", quality=95, progressive=True),
    "cmyk jpeg": lambda: saved(SCENE.convert("CMYK"), "JPEG", quality=95),
    "cmyk jpeg, broken profile": lambda: saved(SCENE.convert("CMYK"), "JPEG", quality=95, icc_profile=b"junk"),
    "multi-picture jpeg": lambda: two_frames("MPO", quality=95),
    "jpeg followed by a video": lambda: saved(SCENE, "JPEG", quality=95) + b"\0\0\0\x18ftypmp42" * 99,
    "jpeg without its end marker": lambda: saved(SCENE, "JPEG", quality=95)[:-2],
    "jpeg, malformed exif": lambda: saved(SCENE, "JPEG", quality=95, exif=b"Exif\0\0II*\0\x08\0\0\0\xff\xff\x12\x01"),
    "png": lambda: saved(SCENE, "PNG"),
    "png, malformed exif": lambda: saved(SCENE, "PNG", exif=b"Exif\0\0nonsense"),
    "palette png": lambda: saved(SCENE.quantize(), "PNG"),
    "alpha png": lambda: saved(SCENE.convert("RGBA"), "PNG"),
    "animated png": lambda: two_frames("PNG"),
    "webp": lambda: saved(SCENE, "WEBP", quality=95),
    "animated webp": lambda: two_frames("WEBP", quality=95),
    "animated gif": lambda: two_frames("GIF"),
    "avif": lambda: saved(SCENE, "AVIF", quality=95, speed=10),
    "heic": lambda: saved(SCENE, "HEIF", quality=80),
    "tiff": lambda: saved(SCENE, "TIFF", compression="tiff_lzw"),
    "multi-page tiff": lambda: two_frames("TIFF"),
    "bmp": lambda: saved(SCENE, "BMP"),
}
GREY_FORMS = {
    "grey jpeg": lambda: saved(GREY, "JPEG", quality=95),
    "grey and alpha png": lambda: saved(GREY.convert("LA"), "PNG"),
    "16-bit png": lambda: saved(Image.fromarray(DEEP_GREY), "PNG"),
    "16-bit tiff": lambda: saved(Image.fromarray(DEEP_GREY.astype(">u2")), "TIFF"),
    "12 of 16 bits": lambda: saved(Image.fromarray(DEEP_GREY >> 4), "PNG"),
    "floating-point tiff": lambda: saved(Image.fromarray(DEEP_GREY / np.float32(65535)), "TIFF"),
}


@pytest.mark.parametrize("form", COLOUR_FORMS | GREY_FORMS)
def test_every_form_gives_the_same_picture(form):
    picture = decode((COLOUR_FORMS | GREY_FORMS)[form](), LIMITS).picture
    assert picture.mode == "RGB"
    assert difference(picture, SCENE if form in COLOUR_FORMS else GREY.convert("RGB")) < 4


@pytest.mark.parametrize(
    ("kind", "orientation"),
    [("JPEG", turn) for turn in STORED_AS] + [(kind, 6) for kind in ("PNG", "WEBP", "TIFF", "AVIF", "HEIF")],
)
def test_exif_rotation_is_applied_once(kind, orientation):
    assert difference(decode(rotated(SCENE, orientation, kind), LIMITS).picture, SCENE) < 4


@pytest.mark.parametrize("size", [(801, 603), (1703, 1001), (3300, 1700)])
def test_reduced_scale_decoding_matches_a_full_decode(size):
    jpeg = saved(scene(2, size), "JPEG", quality=90)
    picture = decode(jpeg, LIMITS).picture
    assert 400 <= max(picture.size) <= 480
    assert difference(picture, decode(rotated(Image.open(io.BytesIO(jpeg)), 3, "TIFF"), LIMITS).picture) < 1.5


def hiding(secret, form):
    """A file whose left half is transparent, over pixels that depend on `secret`."""
    if form in ("palette", "16-bit"):
        levels = np.array(GREY) // 2 if form == "palette" else DEEP_GREY.copy()
        levels[:, :160] = 200 + secret
        picture = Image.fromarray(levels)
        return saved(picture.convert("P") if form == "palette" else picture, "PNG", transparency=200 + secret)
    pixels = np.array(SCENE.convert("RGBA"))
    pixels[:, :160] = np.asarray(scene(secret).convert("RGBA"))[:, :160] * [1, 1, 1, 0]
    return saved(Image.fromarray(pixels), form, lossless=True, exact=True)


@pytest.mark.parametrize("form", ["PNG", "WEBP", "TIFF", "palette", "16-bit"])
def test_hidden_pixels_become_white(form):
    first, second = (decode(hiding(secret, form), LIMITS).picture for secret in (1, 2))
    assert difference(first, second) == 0
    assert (np.asarray(first)[:, :160] == 255).all()
    assert np.asarray(first)[:, 160:].mean() < 200


def png_claiming(width, height):
    data = saved(SCENE, "PNG")
    header = b"IHDR" + struct.pack(">II", width, height) + data[24:29]
    return data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:]


REFUSED = [
    (b"", "empty"),
    (b"\n<!DOCTYPE html><title>404</title>", "HTML page"),
    (b'<?xml version="1.0"?><Error>AccessDenied</Error>', "XML"),
    (b'<?xml version="1.0"?>\n<svg/>', "SVG"),
    (b"\0\0\0\x18ftypmp42\0\0\0\0mp42isom" + bytes(99), "video"),
    (b"\0\0\0\x14ftypqt  " + bytes(99), "video"),
    (b"\x1aE\xdf\xa3" + bytes(99), "video"),
    (b"%PDF-1.7", "PDF"),
    (b"%!PS-Adobe-3.0 EPSF-3.0", "not a JPEG, PNG"),
    (saved(SCENE, "JPEG")[:100], "cut off"),
    (saved(SCENE, "JPEG")[:4000], "cut off early"),
    (saved(SCENE, "JPEG", progressive=True)[:4000], "cut off early"),
    (saved(SCENE, "PNG")[:4000], "cut off early"),
    (saved(scene(size=(300, 16)), "PNG"), "too small to judge: 300×16"),
    (png_claiming(60_000, 60_000), "too large: 60000×60000.*images.max_pixels"),
]


@pytest.mark.parametrize(("data", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_refusals_name_the_cause(data, cause):
    with pytest.raises(UnusableImageError, match=cause):
        decode(data, LIMITS)


def test_limits_are_settings():
    jpeg, few_pixels = saved(SCENE, "JPEG"), ImageSettings(max_pixels=320 * 240 - 1)
    assert decode(jpeg, ImageSettings(max_bytes=len(jpeg))).picture.size == SCENE.size
    with pytest.raises(UnusableImageError, match=r"images\.max_bytes"):
        decode(jpeg, ImageSettings(max_bytes=len(jpeg) - 1))
    assert decode(jpeg, few_pixels).picture.size == SCENE.size
    with pytest.raises(UnusableImageError, match=r"images\.max_pixels"):
        decode(saved(SCENE, "JPEG", progressive=True), few_pixels)


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP", "GIF", "TIFF", "BMP", "AVIF", "HEIF"])
def test_damaged_files_raise_nothing_else(kind):
    random, original = np.random.default_rng(0), located(scene(size=(64, 48)), kind)
    for _ in range(40):
        data = np.frombuffer(original, np.uint8).copy()
        data[random.integers(0, min(400, len(data)), 3)] = random.integers(0, 256, 3)
        with suppress(UnusableImageError):
            assert decode(data.tobytes(), ImageSettings(max_pixels=10**6)).thumbnail().startswith(b"\xff\xd8")


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP", "TIFF", "HEIF"])
def test_position_comes_from_exif(kind):
    assert decode(located(SCENE, kind), LIMITS).position == pytest.approx((-33.86, 151.21))


@pytest.mark.parametrize(
    "fault",
    [
        {"GPSLatitude": (0, 0, 0), "GPSLongitude": (0, 0, 0)},
        {"GPSLatitude": (IFDRational(0, 0),) * 3},
        {"GPSLatitude": (95, 0, 0)},
        {"GPSLatitudeRef": None},
        {"GPSStatus": "V"},
    ],
)
def test_a_doubtful_position_is_no_position(fault):
    assert decode(located(SCENE, **fault), LIMITS).position is None


def test_thumbnails_are_small_and_carry_no_metadata():
    data = decode(located(scene(size=(2000, 1500))), LIMITS).thumbnail()
    thumbnail = Image.open(io.BytesIO(data))
    assert (thumbnail.format, thumbnail.size) == ("JPEG", (480, 360))
    assert len(data) <= 25_000
    assert b"Exif" not in data
    assert b"private" not in data


def test_the_reader_does_not_import_torch():
    subprocess.run([sys.executable, "-c", "import sys, cdnas.images; sys.exit('torch' in sys.modules)"], check=True)
