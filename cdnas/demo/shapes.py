"""Houses, trees, cars and rubble, as faces."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from random import Random

from cdnas.demo.camera import Colour, Face, Point, blend

WALLS = [(244, 236, 216), (240, 208, 150), (200, 222, 232), (226, 160, 130), (250, 250, 246), (196, 218, 180)]
ROOFS = [(186, 78, 56), (92, 104, 122), (140, 86, 62), (60, 122, 132), (204, 116, 66)]
TIMBER, CONCRETE, SOOT = (150, 112, 72), (176, 172, 164), (36, 32, 32)
_GLASS = (84, 124, 156)


def ring(rng: Random, centre: Point, radius: float, sides: int = 7) -> list[Point]:
    """A rough level polygon."""
    x, y, z = centre
    spokes = [(math.tau * side / sides, radius * rng.uniform(0.8, 1.2)) for side in range(sides)]
    return [(x + length * math.cos(angle), y + length * math.sin(angle), z) for angle, length in spokes]


def box(base: Point, size: Point, colour: Colour, turn: float = 0, tilt: float = 0) -> Iterator[Face]:
    """A block on `base`, tilted about y and then turned about z."""

    def corner(x: float, y: float, z: float) -> Point:
        x, y, z = x * size[0] / 2, y * size[1] / 2, z * size[2]
        x, z = x * math.cos(tilt) + z * math.sin(tilt), z * math.cos(tilt) - x * math.sin(tilt)
        x, y = x * math.cos(turn) - y * math.sin(turn), x * math.sin(turn) + y * math.cos(turn)
        return base[0] + x, base[1] + y, max(0, base[2] + z)

    plan = [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]
    for one, other in pairwise(plan):
        yield Face([corner(*one, 0), corner(*other, 0), corner(*other, 1), corner(*one, 1)], colour)
    yield Face([corner(*place, 1) for place in plan[:4]], colour)


def tree(rng: Random, x: float, y: float, leaves: Colour, fallen: bool) -> Iterator[Face]:
    height, turn, tilt = rng.uniform(2.5, 4.5), rng.uniform(0, math.tau), 1.35 * fallen
    yield from box((x, y, 0), (0.4, 0.4, height), (104, 78, 56), turn, tilt)
    reach, z = height * math.sin(tilt), height * math.cos(tilt) + 0.8
    x, y, radius = x + reach * math.cos(turn), y + reach * math.sin(turn), rng.uniform(1.4, 2.2)
    rings = [
        ring(rng, (x, y, z + up * radius), wide * radius) for up, wide in ((-0.6, 0.4), (0, 1), (0.7, 0.8), (1.2, 0))
    ]
    for low, high in pairwise(rings):
        for side in range(len(low)):
            colour = blend(leaves, (190, 200, 90), rng.uniform(0, 0.25))
            yield Face([low[side - 1], low[side], high[side], high[side - 1]], colour)


def car(rng: Random, x: float, y: float, turn: float) -> Iterator[Face]:
    paint = rng.choice([(200, 50, 46), (236, 236, 240), (44, 92, 170), (236, 190, 60)])
    yield from box((x, y, 0), (3.2, 1.6, 0.3), SOOT, turn)
    yield from box((x, y, 0.3), (4, 1.7, 0.6), paint, turn)
    *windows, top = box((x, y, 0.9), (2.1, 1.5, 0.55), _GLASS, turn)
    yield from [*windows, Face(top.corners, paint)]


def rubble(rng: Random, x: float, y: float, spread: float, pieces: int, colours: list[Colour]) -> Iterator[Face]:
    """Planks and blocks, piled higher the more there are."""
    for _ in range(pieces):
        east, north = rng.gauss(0, spread), rng.gauss(0, spread * 0.8)
        z = rng.uniform(0, pieces / 40) * math.exp(-(east**2 + north**2) / spread**2)
        size = (
            (rng.uniform(1, 3), 0.25, 0.12)
            if rng.random() < 0.45
            else (rng.uniform(0.4, 1.5), rng.uniform(0.4, 1), 0.3)
        )
        colour = blend(rng.choice(colours), SOOT, rng.uniform(0, 0.35))
        yield from box((x + east, y + north, z), size, colour, rng.uniform(0, math.tau), rng.uniform(-0.6, 0.6))


@dataclass
class House:
    rng: Random
    x: float
    y: float
    wear: float
    """From 0, intact, through lost tiles and cracks, to 1, a ruin."""
    scorched: float = 0
    flood_depth: float = 0

    def faces(self) -> Iterator[Face]:
        rng = self.rng
        bays, storeys = rng.randint(3, 4), rng.choice([1, 1, 2, 2, 3])
        wall, roof = (blend(rng.choice(colours), SOOT, self.scorched) for colours in (WALLS, ROOFS))
        half, ruined = bays * 1.15, self.wear > 0.6
        plan = [(-half, -3.0), (half, -3.0), (half, 3.0), (-half, 3.0), (-half, -3.0)]
        for side, (start, end) in enumerate(pairwise(plan)):
            count = 2 if side % 2 else bays
            posts = [
                (start[0] + (end[0] - start[0]) * n / count, start[1] + (end[1] - start[1]) * n / count)
                for n in range(count + 1)
            ]
            for bay, (left, right) in enumerate(pairwise(posts)):
                standing = rng.randint(0, storeys - (side == 0)) if ruined else storeys
                for storey in range(min(standing + 1, storeys)):
                    yield self._panel(left, right, storey, wall, storey == standing, (side, bay, storey) == (0, 1, 0))
        if not ruined:
            yield from self._roof(half, storeys * 2.8, wall, roof)
        elif rng.random() < 0.7:
            yield from box((self.x, self.y, 1.6), (half * 1.3, 4, 0.2), roof, rng.uniform(-1, 1), rng.uniform(0.3, 0.6))
        pieces = round(110 * self.wear**2 / (1 + 3 * self.flood_depth))
        yield from rubble(rng, self.x, self.y - (2 if ruined else 5), 3, pieces, [wall, roof, TIMBER, CONCRETE])

    def _at(self, x: float, y: float, z: float) -> Point:
        return self.x + x, self.y + y, max(0, z - self.flood_depth)

    def _panel(
        self, left: tuple[float, float], right: tuple[float, float], storey: int, wall: Colour, broken: bool, door: bool
    ) -> Face:
        """One bay of one storey."""
        rng = self.rng

        def patch(colour: Colour, *outline: tuple[float, float]) -> Face:
            (x, y), east, north = left, right[0] - left[0], right[1] - left[1]
            return Face([self._at(x + east * u, y + north * u, (storey + v) * 2.8) for u, v in outline], colour)

        def opening(colour: Colour, margin: float, low: float, high: float) -> Face:
            return patch(colour, (margin, low), (1 - margin, low), (1 - margin, high), (margin, high))

        if broken:
            return patch(wall, (0, 0), (1, 0), *((u / 4, rng.uniform(0.15, 0.9)) for u in range(4, -1, -1)))
        panel = opening(wall, 0, 0, 1)
        pane = SOOT if rng.random() < self.wear * 1.3 else TIMBER if door else _GLASS
        sill = 0.03 if door else 0.35
        panel.marks = [
            opening(blend(wall, (255, 255, 255), 0.6), 0.23, sill - 0.03, 0.82),
            opening(pane, 0.28, sill, 0.78),
        ]
        if rng.random() < self.wear * 1.5:
            crack = [(rng.uniform(0.02, 0.3), v / 5) for v in range(6)]
            panel.marks.append(patch(SOOT, *crack, *((u + 0.035, v) for u, v in reversed(crack))))
        return panel

    def _roof(self, half: float, eaves: float, wall: Colour, roof: Colour) -> Iterator[Face]:
        rng, rise, columns, rows = self.rng, self.rng.uniform(1.3, 2.4), 10, 4
        for x in (-half, half):
            yield Face([self._at(x, -3, eaves), self._at(x, 3, eaves), self._at(x, 0, eaves + rise)], wall)

        def tile(side: int, column: float, row: float, wide: float) -> list[Point]:
            outline = [(column, row), (column + wide, row), (column + wide, row + 1), (column, row + 1)]
            return [
                self._at(
                    (2 * u / columns - 1) * (half + 0.3), side * 3.4 * v / rows, eaves + rise * (1 - 1.1 * v / rows)
                )
                for u, v in outline
            ]

        hole = rng.uniform(1, columns - 1), rng.uniform(0, rows)
        for side, column, row in ((s, c, r) for s in (-1, 1) for c in range(columns) for r in range(rows)):
            if math.dist(hole, (column, row)) < self.wear * rng.uniform(3, 8):
                yield Face(tile(side, column, row, 1), SOOT, [Face(tile(side, column + 0.4, row, 0.2), TIMBER)], -side)
            else:
                yield Face(tile(side, column, row, 1), blend(roof, SOOT, rng.uniform(0, 0.12)), overhang=-side)
