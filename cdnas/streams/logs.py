"""A service's log: its own notes and the libraries' errors, as JSON lines or as text."""

import json
import logging
import sys
from datetime import UTC, datetime

from cdnas.settings.streams import LogSettings

_REPEAT_AFTER_S = 30
_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class _Sparing(logging.Filter):
    """While a broker is down, its clients log every attempt. Keep one line of each kind."""

    def __init__(self) -> None:
        super().__init__()
        self._last_shown: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name.startswith("cdnas"):
            return True
        place = record.pathname, record.lineno
        if record.created - self._last_shown.get(place, 0) < _REPEAT_AFTER_S:
            return False
        self._last_shown[place] = record.created
        return True


class _JsonLines(logging.Formatter):
    """What a caller passes as `extra` becomes fields."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.name.startswith("cdnas"):
            line |= {name: value for name, value in vars(record).items() if name not in _STANDARD_FIELDS}
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


def log_to_stderr(settings: LogSettings) -> None:
    handler = logging.StreamHandler()
    handler.addFilter(_Sparing())
    as_json = settings.format == "json" or (settings.format == "auto" and not sys.stderr.isatty())
    handler.setFormatter(_JsonLines() if as_json else logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    # The level never applies to libraries: their debug lines can hold passwords and photos.
    logging.basicConfig(level=logging.ERROR, handlers=[handler])
    ours = logging.getLogger("cdnas")
    ours.handlers.clear()
    ours.propagate = True
    ours.setLevel(settings.level.upper())
    logging.getLogger("kafka").propagate = False
