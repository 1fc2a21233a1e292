"""A made-up storm on a made-up island: which scenes are posted, where and when."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import Random

from cdnas.demo.scenes import draw_scene
from cdnas.labels import LABELS
from cdnas.tables import ManifestRow

EVENT = "demo"
_LANDFALL = datetime(2026, 9, 14, 6, tzinfo=UTC)
_MEAN_GAP_S = 100
# Latitude, longitude and the odds of each damage level. They lie in open sea, so no real town is shown in ruins.
_VILLAGES = [
    (15.212, 135.468, (1, 2, 7)),
    (15.181, 135.441, (2, 3, 5)),
    (15.236, 135.425, (4, 4, 2)),
    (15.204, 135.392, (7, 3, 1)),
    (15.251, 135.371, (9, 1, 0)),
]
_VILLAGE_DEGREES = 0.004


def draw_photos(folder: Path, count: int, seed: int = 0) -> Iterator[ManifestRow]:
    """Draws each scene into `folder` as it is asked for. The same seed gives the same scenes."""
    folder.mkdir(parents=True, exist_ok=True)
    for earlier in folder.glob("scene-*.jpg"):
        earlier.unlink()
    rng, posted_at = Random(seed), _LANDFALL
    for number in range(1, count + 1):
        lat, lon, odds = rng.choice(_VILLAGES)
        (label,) = rng.choices(LABELS, odds)
        posted_at += timedelta(seconds=round(rng.expovariate(1 / _MEAN_GAP_S)))
        path = folder / f"scene-{number:03}.jpg"
        draw_scene(label, Random(f"{seed}/{number}")).save(path, quality=88)
        lat, lon = (round(rng.gauss(centre, _VILLAGE_DEGREES), 5) for centre in (lat, lon))
        yield ManifestRow(path.stem, path, label, EVENT, posted_at, lat, lon)
