"""The worker's log: its own notes, and the libraries' errors."""

import logging

_REPEAT_AFTER_S = 30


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


def log_to_stderr() -> None:
    handler = logging.StreamHandler()
    handler.addFilter(_Sparing())
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.ERROR, handlers=[handler])
    ours = logging.getLogger("cdnas")
    ours.handlers.clear()
    ours.propagate = True
    ours.setLevel(logging.INFO)
    logging.getLogger("kafka").propagate = False
