"""Drawing one street after a storm."""

import math
from collections.abc import Iterator
from random import Random

from PIL import Image, ImageDraw, ImageFilter

from cdnas.demo.camera import Camera, Colour, Face, blend
from cdnas.demo.shapes import SOOT, House, car, ring, tree

SIZE = (560, 420)
_OVERSAMPLING = 2
_WEAR = {"none": (0.0, 0.0), "mild": (0.22, 0.5), "severe": (0.75, 1.0)}
_FAIR: list[tuple[Colour, Colour]] = [((74, 144, 220), (206, 230, 244)), ((104, 128, 190), (252, 214, 170))]
_OVERCAST: list[tuple[Colour, Colour]] = [((104, 118, 138), (208, 214, 218)), ((74, 82, 100), (186, 184, 180))]
_GRASS, _MUD, _WATER = (104, 158, 76), (140, 120, 92), (104, 128, 132)


def draw_scene(label: str, rng: Random) -> Image.Image:
    """A street whose houses have the given level of damage, from wind, flood or fire."""
    wear = rng.uniform(*_WEAR[label])
    cause = rng.choice(["wind", "wind", "wind", "flood", "fire" if label == "severe" else "wind"]) if wear else None
    sky, haze = rng.choice(_OVERCAST if rng.random() < 0.25 + 0.6 * wear else _FAIR)
    bearing, distance = rng.uniform(-0.85, 0.85), rng.uniform(21, 29)
    eye = (distance * math.sin(bearing), -distance * math.cos(bearing), rng.choice([3, 6, 8, 11]) + rng.random())
    camera = Camera(Image.new("RGB", (SIZE[0] * _OVERSAMPLING, SIZE[1] * _OVERSAMPLING)), eye, haze)

    land = _WATER if cause == "flood" else blend(_GRASS, _MUD, min(1, wear * 0.8 + rng.uniform(0, 0.3)))
    _paint_backdrop(camera, rng, sky, haze, land)
    camera.paint_ground(_ground(rng, land, flooded=cause == "flood"))
    middle = rng.uniform(-3, 3)
    camera.paint_solids(list(_street(rng, middle, wear, cause)))
    if cause == "fire":
        _paint_fire(camera, rng, middle)
    return camera.picture.reduce(_OVERSAMPLING)


def _paint_backdrop(camera: Camera, rng: Random, sky: Colour, haze: Colour, land: Colour) -> None:
    (width, height), horizon = camera.picture.size, camera.horizon
    pen = ImageDraw.Draw(camera.picture)
    for y in range(height):
        if y < horizon:
            pen.line([0, y, width, y], blend(sky, haze, y / horizon))
        else:
            pen.line([0, y, width, y], blend(land, haze, 0.6 * math.exp((horizon - y) / 60)))
    for _ in range(rng.randint(2, 6)):
        x, level, size = rng.uniform(0, width), horizon - rng.uniform(110, 380), rng.uniform(25, 55)
        for puff, scale in enumerate((0.6, 1.1, 0.9, 0.5)):
            left, radius = x + puff * size, size * scale
            outline = [left - radius, level - radius, left + radius, level + radius]
            pen.pieslice(outline, 180, 360, blend(haze, (255, 255, 255), 0.5))
    for tallest, distance in ((rng.uniform(50, 150), 0.65), (rng.uniform(20, 60), 0.45)):
        ridge = [(width * step / 9, horizon - tallest * rng.uniform(0.2, 1)) for step in range(10)]
        pen.polygon([(0, horizon), *ridge, (width, horizon)], blend((58, 104, 92), haze, distance))


def _strip(west: float, east: float, south: float, north: float, colour: Colour) -> Face:
    return Face([(west, south, 0), (east, south, 0), (east, north, 0), (west, north, 0)], colour)


def _ground(rng: Random, land: Colour, flooded: bool) -> Iterator[Face]:
    for _ in range(160 if flooded else 60):
        x, y = rng.uniform(-35, 35), rng.uniform(-25, 20)
        if flooded:
            yield _strip(x, x + rng.uniform(1, 5), y, y + 0.12, blend(land, (235, 235, 230), rng.uniform(0.1, 0.4)))
        else:
            yield Face(ring(rng, (x, y, 0), rng.uniform(0.6, 3)), blend(land, (60, 90, 50), rng.uniform(0.03, 0.16)))
    if not flooded:
        yield _strip(-150, 150, -14, -6.5, (188, 184, 174))
        yield _strip(-150, 150, -13, -7.5, (88, 90, 98))
        yield from (_strip(x, x + 2, -10.35, -10.15, (232, 226, 200)) for x in range(-60, 60, 5))


def _street(rng: Random, middle: float, wear: float, cause: str | None) -> Iterator[Face]:
    scorched = 0.6 if cause == "fire" else 0
    depth = 2.4 * wear**2 + 0.1 if cause == "flood" else 0
    for east, north in ((0, 0), (-13, 0), (13, 0), (-26, 1), (26, 1), (-8, 17), (9, 19)):
        if (east, north) == (0, 0) or rng.random() < 0.7:
            own_wear = wear * (rng.uniform(0.6, 1) if east else 1)
            yield from House(rng, middle + east, north + rng.uniform(0, 1.5), own_wear, scorched, depth).faces()
    leaves = blend(rng.choice([(52, 124, 62), (84, 140, 56), (44, 104, 76)]), SOOT, scorched)
    for gap in (-32, -19.5, -6.5, 6.5, 19.5, 32):
        for north in (-5, 8, 27):
            if rng.random() < (0.25 if north < 0 else 0.6):
                yield from tree(rng, middle + gap, north + rng.uniform(-1, 1), leaves, rng.random() < wear * 0.7)
    if depth < 1 and rng.random() < 0.6:
        yield from car(rng, rng.uniform(-9, 9), -8.8, rng.uniform(-1, 1) * wear)


def _paint_fire(camera: Camera, rng: Random, middle: float) -> None:
    scale = 8  # The smoke is drawn small, since it is blurred anyway.
    smoke = Image.new("L", (camera.picture.width // scale, camera.picture.height // scale))
    pen, drift = ImageDraw.Draw(smoke), rng.uniform(-0.7, 0.7)
    for step in range(40):
        z = 2 + step * 0.4
        x, y = camera.project([(middle + drift * z + rng.gauss(0, 1.2), 0, z)])[0]
        pen.circle((x / scale, y / scale), 4 + step * 0.35, rng.randint(150, 225))
    camera.picture.paste((52, 48, 50), mask=smoke.filter(ImageFilter.GaussianBlur(2)).resize(camera.picture.size))
    for _ in range(9):
        x, y, z, tall = middle + rng.uniform(-3.5, 3.5), rng.uniform(-2, 1), rng.uniform(0.5, 2), rng.uniform(2, 4)
        outline = [(-0.12, 0), (-0.24, 0.3), (-0.1, 0.65), (-0.05, 0.5), (0.04, 1), (0.23, 0.3), (0.12, 0)]
        camera.paint_ground(
            Face([(x + u * size, y, z + v * size) for u, v in outline], colour)
            for size, colour in ((tall, (238, 108, 32)), (tall * 0.55, (255, 206, 74)))
        )
