"""Which photo each volunteer sees next. A lease holds one of a query's wanted votes for one person."""

import base64
import json
import time
from dataclasses import dataclass
from sqlite3 import Connection
from typing import Any

from cdnas.messages import DEFAULT_POOL, Answer, CrowdQuery, Voted
from cdnas.web.view import reading

SCHEMA = """
CREATE TABLE queries (
    number INTEGER PRIMARY KEY, query_id TEXT UNIQUE, event TEXT, id TEXT, pool TEXT, wanted INTEGER, pending INTEGER,
    asked_at REAL, deadline REAL, message TEXT
);
CREATE INDEX queries_by_photo ON queries (event, id);
CREATE INDEX queries_by_deadline ON queries (deadline);
CREATE INDEX queries_open ON queries (number) WHERE pending > 0;
CREATE TABLE votes (
    event TEXT, id TEXT, worker TEXT, origin TEXT UNIQUE, label TEXT, pool TEXT, query_id TEXT, at REAL,
    UNIQUE (event, id, worker)
);
CREATE INDEX votes_by_worker ON votes (worker);
CREATE TABLE leases (worker TEXT PRIMARY KEY, query_id TEXT, expires REAL);
CREATE INDEX leases_by_query ON leases (query_id);
"""
_OPEN = """
pending > 0 AND deadline > :now
AND NOT EXISTS (SELECT 1 FROM photos WHERE event = q.event AND id = q.id AND ruled)
"""
_AVAILABLE = f"""
FROM queries q WHERE {_OPEN} AND pool IN (:pool, '{DEFAULT_POOL}')
AND NOT EXISTS (SELECT 1 FROM votes WHERE event = q.event AND id = q.id AND worker = :worker)
AND :worker NOT IN (SELECT value FROM json_each(message, '$.exclude_workers'))
AND (json_type(message, '$.workers') = 'null' OR :worker IN (SELECT value FROM json_each(message, '$.workers')))
AND pending > (SELECT count(*) FROM leases WHERE query_id = q.query_id AND expires > :now AND worker != :worker)
"""
_MOST_COUNTED = 1000
_ROUNDING_S = 1e-5  # An answer can cause a query, whose time is then the answer's to the nearest microsecond.


@dataclass(frozen=True)
class Volunteer:
    worker: str
    pool: str


def record_query(db: Connection, query: CrowdQuery) -> None:
    asked_at = query.asked_at.timestamp() if query.asked_at else 0
    row = query.query_id, query.event, query.id, query.pool, query.votes_wanted, asked_at, query.deadline.timestamp()
    message = query.model_dump_json(exclude={"thumbnail"})
    db.execute("INSERT OR IGNORE INTO queries VALUES (NULL, ?, ?, ?, ?, ?, 0, ?, ?, ?)", (*row, message))
    _count_pending(db, query.event, query.id)
    now = time.time()
    db.execute("DELETE FROM queries WHERE deadline < ?", (now,))
    db.execute("DELETE FROM leases WHERE expires < ?", (now,))


def record_vote(db: Connection, vote: Voted) -> None:
    """A later answer changes only the label: the first one has used up the query's vote."""
    origin = vote.origin.model_dump_json() if vote.origin and vote.worker is None else None
    row = vote.event, vote.id, vote.worker, origin, vote.label, vote.pool, vote.query_id, vote.at
    db.execute(
        "INSERT INTO votes VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET label = excluded.label", row
    )
    db.execute("DELETE FROM leases WHERE worker = ? AND query_id = ?", (vote.worker, vote.query_id))
    _count_pending(db, vote.event, vote.id)


def _count_pending(db: Connection, event: str, photo: str) -> None:
    """An answer counts for the query that it names or, if it names none, for those of its pool that were open."""
    db.execute(
        f"""UPDATE queries AS q SET pending = wanted - (
            SELECT count(*) FROM votes v WHERE v.event = q.event AND v.id = q.id AND (
                v.query_id = q.query_id
                OR v.at > q.asked_at + {_ROUNDING_S} AND (v.pool ISNULL OR q.pool IN (v.pool, '{DEFAULT_POOL}'))
                AND NOT EXISTS (SELECT 1 FROM queries WHERE query_id = v.query_id)
            )
        ) WHERE event = ? AND id = ?""",
        (event, photo),
    )


def lease(db: Connection, volunteer: Volunteer, seconds: float) -> dict[str, Any]:
    """The photo that the volunteer holds, or else the oldest one for them, with their progress."""
    values = _values(volunteer)
    columns = "SELECT query_id, event, id"
    held = "AND query_id = (SELECT query_id FROM leases WHERE worker = :worker)"
    found = (
        db.execute(f"{columns} {_AVAILABLE} {held}", values).fetchone()
        or db.execute(f"{columns} {_AVAILABLE} ORDER BY number LIMIT 1", values).fetchone()
    )
    task = None
    if found:
        query_id, event, photo = found
        _hold(db, volunteer, query_id, seconds)
        task = {"task_id": query_id, "event": event, "thumbnail": _thumbnail(db, event, photo)}
    return {
        "task": task,
        "answered": db.execute("SELECT count(*) FROM votes WHERE worker = :worker", values).fetchone()[0],
        "waiting": db.execute(f"SELECT count(*) FROM (SELECT 1 {_AVAILABLE} LIMIT {_MOST_COUNTED})", values).fetchone()[
            0
        ],
    }


def claim(db: Connection, volunteer: Volunteer, query_id: str, label: str, seconds: float) -> Answer | None:
    """The answer to send, if it replaces the volunteer's own or the query still has a vote for them."""
    values = _values(volunteer) | {"query_id": query_id}
    again = """SELECT event, id FROM queries q JOIN votes USING (event, id)
        WHERE q.query_id = :query_id AND worker = :worker AND deadline > :now"""
    if not (found := db.execute(again, values).fetchone()):
        if not (found := db.execute(f"SELECT event, id {_AVAILABLE} AND query_id = :query_id", values).fetchone()):
            return None
        _hold(db, volunteer, query_id, seconds)
    return Answer.build(event=found[0], id=found[1], label=label, query_id=query_id, **vars(volunteer))


def open_queries(db: Connection, event: str | None, pool: str | None, after: int, limit: int) -> list[tuple[int, str]]:
    """Each query that still wants votes, as its number and its message."""
    rows = db.execute(
        f"""SELECT number, event, id, message FROM queries q
        WHERE {_OPEN} AND number > :after AND coalesce(event = :event, 1) AND coalesce(pool = :pool, 1)
        ORDER BY number LIMIT :limit""",
        {"now": time.time(), "event": event, "pool": pool, "after": after, "limit": limit},
    )
    return [
        (number, json.dumps(json.loads(message) | {"thumbnail": _thumbnail(db, name, photo)}))
        for number, name, photo, message in rows.fetchall()
    ]


def _values(volunteer: Volunteer) -> dict[str, Any]:
    return vars(volunteer) | {"now": time.time()}


def _hold(db: Connection, volunteer: Volunteer, query_id: str, seconds: float) -> None:
    db.execute("REPLACE INTO leases VALUES (?, ?, ?)", (volunteer.worker, query_id, time.time() + seconds))


def _thumbnail(db: Connection, event: str, photo: str) -> str:
    return base64.b64encode(reading.thumbnail(db, event, photo) or b"").decode()
