"""Counts by area, and the alerts that they raise."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from typing import Literal

from cdnas.labels import SEVERE
from cdnas.messages import Alert, AreaSummary, Assessment, Output
from cdnas.messages.areas import AlertReference, Bounds
from cdnas.messages.outputs import compound_key
from cdnas.settings.event import AlertSettings

KM_PER_DEGREE = 111.195
MAX_AREAS = 10_000
MAX_LISTED = 20


@lru_cache(maxsize=1024)  # Each revision of a photo asks again.
def cell(lat: float, lon: float, side_km: float) -> tuple[str, Bounds]:
    """The name and edges of the roughly square cell that holds a point. No cell crosses the antimeridian."""
    rows = math.ceil(180 * KM_PER_DEGREE / side_km)
    height = 180 / rows
    row = min(int((lat + 90) / height), rows - 1)
    columns = max(4, round(360 * math.cos(math.radians((row + 0.5) * height - 90)) / height))
    width = 360 / columns
    column = min(int((lon + 180) / width), columns - 1)
    edges = row * height - 90, column * width - 180, (row + 1) * height - 90, (column + 1) * width - 180
    south, west, north, east = (round(edge, 6) for edge in edges)
    return f"{side_km:g}km-{row}-{column}", Bounds(south=south, west=west, north=north, east=east)


@dataclass(frozen=True, slots=True)
class Mark:
    """How one photo is counted."""

    area: str
    label: str
    alarming: bool


@dataclass(slots=True)
class Area:
    bounds: Bounds
    counts: dict[str, int]
    alarming: int = 0
    ids: list[str] = field(default_factory=list)
    sent: list[AlertReference] = field(default_factory=list)
    """The messages of the alert in force."""
    reported: int = 0


def mark_of(assessment: Assessment, settings: AlertSettings) -> Mark | None:
    """None for a repost, an irrelevant photo, or one with no position."""
    if assessment.lat is None or assessment.lon is None or assessment.duplicate_of or not assessment.relevant:
        return None
    alarming = assessment.label == SEVERE and assessment.confidence >= settings.min_confidence
    return Mark(cell(assessment.lat, assessment.lon, settings.area_km)[0], assessment.label, alarming)


@dataclass
class Areas:
    cells: dict[str, Area] = field(default_factory=dict)
    """The one that changed last comes last."""
    serial: int = 0

    def recount(
        self, old: Mark | None, new: Mark | None, photo: Assessment, now: datetime, settings: AlertSettings
    ) -> Iterator[Output]:
        """Move one photo from how it was counted to how it is now, and report each area that changes."""
        if new and new.area not in self.cells:
            assert photo.lat is not None and photo.lon is not None
            bounds = cell(photo.lat, photo.lon, settings.area_km)[1]
            self.cells[new.area] = Area(bounds, dict.fromkeys(photo.probabilities, 0))
        if old and (area := self.cells.get(old.area)):
            area.counts[old.label] = max(0, area.counts[old.label] - 1)
            area.alarming = max(0, area.alarming - old.alarming)
            area.ids = [other for other in area.ids if other != photo.id]
        if new:
            area = self.cells[new.area]
            area.counts[new.label] += 1
            area.alarming += new.alarming
            area.ids = [*area.ids, photo.id][-MAX_LISTED:] if new.alarming else area.ids
        for name in dict.fromkeys(mark.area for mark in (old, new) if mark and mark.area in self.cells):
            area = self.cells[name] = self.cells.pop(name)
            self.serial += 1
            yield AreaSummary(
                event=photo.event, area=name, revision=self.serial, bounds=area.bounds, counts=area.counts
            )
            yield from self._alert(photo.event, name, now, settings)
        if len(self.cells) > MAX_AREAS:
            del self.cells[next((name for name, area in self.cells.items() if not area.sent), next(iter(self.cells)))]

    def review(self, event: str, now: datetime, settings: AlertSettings) -> Iterator[Output]:
        """Raise and cancel alerts after a change of `alerts.min_photos`."""
        for name in self.cells:
            yield from self._alert(event, name, now, settings)

    def _alert(self, event: str, name: str, now: datetime, settings: AlertSettings) -> Iterator[Alert]:
        area = self.cells[name]
        raised = area.alarming >= settings.min_photos
        if raised == bool(area.sent) and not (raised and area.alarming != area.reported):
            return
        kind: Literal["alert", "update", "cancel"] = "cancel" if not raised else "update" if area.sent else "alert"
        self.serial += 1
        alert_id = "cdnas-" + hashlib.sha256(compound_key(event, name, str(self.serial))).hexdigest()[:24]
        yield Alert(
            event=event,
            area=name,
            revision=self.serial,
            bounds=area.bounds,
            alert_id=alert_id,
            kind=kind,
            sent=now,
            severe_photos=area.alarming,
            ids=area.ids,
            references=area.sent,
        )
        sent = [*area.sent, AlertReference(alert_id=alert_id, sent=now)]
        area.sent, area.reported = ([sent[0], *sent[1:][-MAX_LISTED:]] if raised else []), area.alarming
