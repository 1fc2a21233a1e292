"""Looking things up in the view."""

import json
from collections.abc import Collection
from sqlite3 import Connection
from typing import Any

from cdnas.messages import Alert, Assessment
from cdnas.reports import Rejection, Result

_RESULTS = """SELECT number, p.id, reason, message FROM photos p
LEFT JOIN outputs o ON o.event = p.event AND topic = 'assessments' AND key = p.id WHERE p.event = ?"""
_NEWEST_ALERTS = """SELECT message FROM alerts a
JOIN outputs o ON o.event = a.event AND topic = 'alerts' AND key = alert_id WHERE a.event = :event"""
_RECENT_ALERTS = 100


def event_names(db: Connection) -> list[str]:
    """The newest first."""
    return [event for (event,) in db.execute("SELECT event FROM events ORDER BY rowid DESC")]


def has_event(db: Connection, event: str) -> bool:
    return db.execute("SELECT 1 FROM events WHERE event = ?", (event,)).fetchone() is not None


def output(db: Connection, event: str, topic: str, key: str) -> str | None:
    query = "SELECT message FROM outputs WHERE event = ? AND topic = ? AND key = ?"
    row = db.execute(query, (event, topic, key)).fetchone()
    return row[0] if row else None


def outputs_after(
    db: Connection, event: str, topics: Collection[str], after: int, limit: int
) -> list[tuple[int, str, str]]:
    """The serial, topic and message of what has changed after the serial `after`."""
    return db.execute(
        """SELECT serial, topic, message FROM outputs INDEXED BY outputs_in_order
        WHERE event = ? AND serial > ? AND topic IN (SELECT value FROM json_each(?)) ORDER BY serial LIMIT ?""",
        (event, after, json.dumps(list(topics)), limit),
    ).fetchall()


def last_serial(db: Connection) -> int:
    return int(db.execute("SELECT seq FROM sqlite_sequence WHERE name = 'outputs'").fetchone()[0])


def results_after(db: Connection, event: str, number: int, limit: int) -> list[tuple[int, Result]]:
    """In order of arrival, each with its number."""
    rows = db.execute(f"{_RESULTS} AND number > ? ORDER BY number LIMIT ?", (event, number, limit))
    return [(row[0], _result(event, *row[1:])) for row in rows]


def newest_results(db: Connection, event: str, kind: str | None, limit: int) -> list[Result]:
    where, values = ("AND kind = ?", [kind]) if kind else ("", [])
    rows = db.execute(f"{_RESULTS} {where} ORDER BY received DESC LIMIT ?", (event, *values, limit))
    return [_result(event, *row[1:]) for row in rows]


def result(db: Connection, event: str, photo: str) -> Result | None:
    row = db.execute(f"{_RESULTS} AND p.id = ?", (event, photo)).fetchone()
    return _result(event, *row[1:]) if row else None


def answers(db: Connection, event: str, photo: str) -> list[dict[str, Any]]:
    rows = db.execute("SELECT worker, pool, label FROM votes WHERE event = ? AND id = ? ORDER BY at", (event, photo))
    return [{"worker": worker, "pool": pool, "label": label} for worker, pool, label in rows]


def thumbnail(db: Connection, event: str, photo: str) -> bytes | None:
    row = db.execute("SELECT jpeg FROM thumbnails WHERE event = ? AND id = ?", (event, photo)).fetchone()
    return row[0] if row else None


def alerts_in_force(db: Connection, event: str) -> list[Alert]:
    rows = db.execute(f"{_NEWEST_ALERTS} AND kind != 'cancel'", {"event": event})
    return sorted((Alert.parse(message) for (message,) in rows), key=lambda alert: -alert.severe_photos)


def alert_messages(db: Connection, event: str) -> list[Alert]:
    """Each area's newest message and the most recent others, newest first."""
    recent = "SELECT message FROM outputs WHERE event = :event AND topic = 'alerts' ORDER BY revision DESC"
    rows = db.execute(f"{_NEWEST_ALERTS} UNION SELECT * FROM ({recent} LIMIT {_RECENT_ALERTS})", {"event": event})
    return sorted((Alert.parse(message) for (message,) in rows), key=lambda alert: -alert.revision)


def _result(event: str, photo: str, reason: str, assessment: str | None) -> Result:
    return Assessment.parse(assessment) if assessment else Rejection(event=event, id=photo, reason=reason)
