"""The assessors of all events."""

from collections.abc import Sequence

from cdnas.assessor import Assessor
from cdnas.labels import LABELS
from cdnas.messages import LogEntry, Output
from cdnas.settings import EventSettings


class Events:
    """Hands each log entry to its event's assessor, which the event's first entry creates."""

    def __init__(self, settings: EventSettings, labels: Sequence[str] = LABELS) -> None:
        self.assessors: dict[str, Assessor] = {}
        self._settings, self._labels = settings, labels

    def handle(self, entry: LogEntry) -> list[Output]:
        if entry.event not in self.assessors:
            self.assessors[entry.event] = Assessor(entry.event, self._settings, self._labels)
        return self.assessors[entry.event].handle(entry)
