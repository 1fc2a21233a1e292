"""Copies of photos as platforms make them, and drawn pictures that look alike without being copies."""

import io
import string
from collections.abc import Callable
from random import Random

from PIL import Image, ImageDraw, ImageFont

from cdnas.demo.scenes import draw_scene
from cdnas.labels import LABELS


def saved(picture: Image.Image, kind: str = "JPEG", quality: int = 85, side: int | None = None) -> bytes:
    """The file, with the long side scaled to `side` if that is given."""
    if side:
        scale = side / max(picture.size)
        picture = picture.resize([round(length * scale) for length in picture.size], Image.Resampling.LANCZOS)
    file = io.BytesIO()
    picture.save(file, kind, quality=quality, method=0)
    return file.getvalue()


def _trimmed(picture: Image.Image, share: float) -> Image.Image:
    x, y = round(picture.width * share), round(picture.height * share)
    return picture.crop((x, y, picture.width - x, picture.height - y))


COPIES: dict[str, Callable[[Image.Image], bytes]] = {
    "Same size, JPEG quality 30": lambda picture: saved(picture, quality=30),
    "Half size, JPEG quality 60": lambda picture: saved(picture, quality=60, side=max(picture.size) // 2),
    "150 px, JPEG quality 50": lambda picture: saved(picture, quality=50, side=150),
    "1,080 px, JPEG quality 75": lambda picture: saved(picture, quality=75, side=1080),
    "500 px, WebP quality 50": lambda picture: saved(picture, "WEBP", 50, side=500),
    "1% cut from each edge": lambda picture: saved(_trimmed(picture, 0.01)),
    "5% cut from each edge": lambda picture: saved(_trimmed(picture, 0.05)),
}


def _words(random: Random, letters: int) -> str:
    return "".join(random.choices(string.ascii_lowercase + " " * 5, k=letters))


def screenshot(random: Random) -> Image.Image:
    """A post in one app: the bar, the avatar and the type are always the same."""
    picture = Image.new("RGB", (450, 800), "white")
    pen, font = ImageDraw.Draw(picture), ImageFont.load_default(20)
    pen.rectangle((0, 0, 450, 70), (30, 90, 160))
    pen.ellipse((20, 90, 80, 150), "grey")
    for line in range(random.randint(3, 20)):
        pen.text((20, 170 + 30 * line), _words(random, random.randint(34, 40)), "black", font)
    return picture


def flat_picture(random: Random) -> Image.Image:
    """A plain or shaded ground with a caption, a spot, a horizon or nothing."""
    shade = Image.linear_gradient("L").resize((640, 480)).point(lambda level: level // 3)
    picture = Image.new("RGB", shade.size, tuple(random.choices(range(256), k=3)))
    if random.random() < 0.5:
        picture.paste("black", mask=shade)
    pen, x, y = ImageDraw.Draw(picture), random.randrange(560), random.randrange(400)
    match random.randrange(4):
        case 0:
            pen.text((320, 240), _words(random, 12), "white", ImageFont.load_default(28), "mm")
        case 1:
            pen.ellipse((x, y, x + 60, y + 60), "white")
        case 2:
            pen.rectangle((0, y, 640, 480), tuple(random.choices(range(256), k=3)))
    return picture


LOOKALIKES: dict[str, Callable[[Random], Image.Image]] = {
    "Text screenshots from one app": screenshot,
    "Mostly flat pictures": flat_picture,
    "Drawn demo scenes": lambda random: draw_scene(random.choice(LABELS), random),
}
