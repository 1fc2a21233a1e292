"""A small renderer of flat-shaded polygons. Lengths are in metres, and z points up."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from PIL import Image, ImageDraw

Point = tuple[float, float, float]
Colour = tuple[int, int, int]
_SUN = np.array([-0.5, -0.45, 0.74])
_NEAREST = 1.0
_HAZE_METRES = 260


@dataclass
class Face:
    corners: Sequence[Point]
    colour: Colour
    marks: list["Face"] = field(default_factory=list)
    """Windows, cracks and the like, painted on top."""
    overhang: float = 0
    """Painted as if this much nearer, so that eaves cover their wall."""


def blend(one: Colour, other: Colour, share: float) -> Colour:
    red, green, blue = (round(a + (b - a) * share) for a, b in zip(one, other, strict=True))
    return red, green, blue


def _centre(face: Face) -> list[float]:
    return [sum(axis) / len(axis) for axis in zip(*face.corners, strict=True)]


class Camera:
    """Looks at the origin from `eye`, and paints what it is given onto `picture`."""

    def __init__(self, picture: Image.Image, eye: Point, haze: Colour) -> None:
        self.picture, self._eye, self._haze = picture, np.array(eye), haze
        self._pen = ImageDraw.Draw(picture)
        ahead = np.array([0, 0, 2.5]) - self._eye
        ahead /= np.linalg.norm(ahead)
        right = np.cross(ahead, [0, 0, 1])
        right /= np.linalg.norm(right)
        self._axes = np.stack([right, np.cross(right, ahead), ahead], axis=1)
        self._focal = picture.width * 1.05
        self.horizon = picture.height / 2 + self._focal * math.tan(math.asin(ahead[2]))

    def project(self, corners: Sequence[Point]) -> list[tuple[float, float]]:
        """The outline in pixels, cut off where it passes behind the camera."""
        seen = ((np.array(corners) - self._eye) @ self._axes).tolist()
        kept = []
        for start, end in zip(seen, [*seen[1:], seen[0]], strict=True):
            if start[2] >= _NEAREST:
                kept.append(start)
            if (start[2] >= _NEAREST) != (end[2] >= _NEAREST):
                share = (_NEAREST - start[2]) / (end[2] - start[2])
                kept.append([a + (b - a) * share for a, b in zip(start, end, strict=True)])
        width, height = self.picture.size
        return [(width / 2 + self._focal * x / z, height / 2 - self._focal * y / z) for x, y, z in kept]

    def paint_ground(self, faces: Iterable[Face]) -> None:
        """Flat patches, in the order given."""
        for face in faces:
            self._fill(self._pen, face.corners, face.colour)

    def paint_solids(self, faces: list[Face]) -> None:
        """Shadows first, then the faces from far to near."""
        shade = Image.new("L", self.picture.size)
        pen = ImageDraw.Draw(shade)
        east, north = (_SUN[:2] / _SUN[2]).tolist()
        for face in faces:
            self._fill(pen, [(x - east * z, y - north * z, 0) for x, y, z in face.corners], 70)
        self.picture.paste((15, 20, 35), mask=shade)
        towards_eye = self._eye - np.array([_centre(face) for face in faces])
        a, b, c = np.array([face.corners[:3] for face in faces]).transpose(1, 0, 2)
        normals = np.cross(b - a, c - a)
        normals *= np.sign((normals * towards_eye).sum(axis=1, keepdims=True))
        darkness = 0.26 - 0.26 * normals @ _SUN / (np.linalg.norm(normals, axis=1) + 1e-9)
        distances = np.linalg.norm(towards_eye, axis=1)
        for index in np.argsort([face.overhang for face in faces] - distances):
            for face in (faces[index], *faces[index].marks):
                lit = blend(face.colour, (20, 24, 40), darkness[index])
                self._fill(self._pen, face.corners, blend(lit, self._haze, min(0.8, distances[index] / _HAZE_METRES)))

    def _fill(self, pen: ImageDraw.ImageDraw, corners: Sequence[Point], colour: Colour | int) -> None:
        if len(outline := self.project(corners)) > 2:
            pen.polygon(outline, fill=colour)
