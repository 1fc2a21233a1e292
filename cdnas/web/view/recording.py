"""The tables, and how each message changes them."""

import hashlib
import time
from datetime import datetime
from sqlite3 import Connection

from cdnas.messages import (
    Alert,
    AreaSummary,
    Assessment,
    CrowdQuery,
    DeadLetter,
    EventStatus,
    LogEntry,
    Output,
    Scored,
    Voted,
)
from cdnas.web.view import tasks

# `outputs` is compacted like a topic. Its serials start at the present microsecond, so that a subscriber who resumes
# after the tables were rebuilt misses nothing.
SCHEMA = f"""
CREATE TABLE events (event TEXT PRIMARY KEY);
CREATE TABLE outputs (
    serial INTEGER PRIMARY KEY AUTOINCREMENT, event TEXT, topic TEXT, key TEXT, revision INTEGER, message TEXT,
    UNIQUE (event, topic, key)
);
CREATE INDEX outputs_in_order ON outputs (event, serial);
CREATE INDEX dead_letters ON outputs (event, serial) WHERE topic = 'dead-letters';
INSERT INTO sqlite_sequence VALUES ('outputs', strftime('%s', 'now') * 1000000);
CREATE TABLE photos (
    number INTEGER PRIMARY KEY, event TEXT, id TEXT, kind TEXT, minute INTEGER, received REAL, lat REAL, lon REAL,
    ruled INTEGER, reason TEXT, UNIQUE (event, id)
);
CREATE INDEX photos_in_order ON photos (event, number);
CREATE INDEX photos_by_time ON photos (event, received);
CREATE INDEX photos_by_kind ON photos (event, kind, received);
CREATE INDEX photos_located ON photos (event, received) WHERE lat NOTNULL;
CREATE TABLE tallies (event TEXT, kind TEXT, minute INTEGER, count INTEGER, PRIMARY KEY (event, kind, minute));
CREATE TABLE thumbnails (event TEXT, id TEXT, jpeg BLOB, PRIMARY KEY (event, id));
CREATE TABLE alerts (event TEXT, area TEXT, revision INTEGER, alert_id TEXT, kind TEXT, PRIMARY KEY (event, area));
CREATE TABLE trainees (
    worker TEXT, cohort INTEGER, joined REAL, active REAL, outcome TEXT, accuracy REAL, PRIMARY KEY (worker, cohort)
);
CREATE TABLE gold_answers (worker TEXT, question TEXT, correct INTEGER, PRIMARY KEY (worker, question));
{tasks.SCHEMA}
"""
REPOST, IRRELEVANT, REJECTED = "repost", "irrelevant", "rejected"
"""A photo's kind is one of these, or else its label."""
MAX_DEAD_LETTERS = 1000
_PHOTO_FAULTS = ("bad_image", "unavailable_image", "refused_source", "skipped")


def record(db: Connection, message: LogEntry | Output) -> None:
    match message:
        case Scored():
            _keep_thumbnail(db, message)
        case Voted():
            tasks.record_vote(db, message)
        case CrowdQuery():
            _keep_thumbnail(db, message)
            tasks.record_query(db, message)
        case Assessment():
            if _keep(db, message, message.event, message.id, message.revision):
                _file_assessment(db, message)
        case EventStatus():
            _keep(db, message, message.event, "", message.revision)
        case AreaSummary():
            _keep(db, message, message.event, message.area, message.revision)
        case Alert():
            _record_alert(db, message)
        case DeadLetter(event=str(event)):
            _record_dead_letter(db, message, event)


def _keep(db: Connection, output: Output, event: str, key: str, revision: int) -> bool:
    """Store the output, unless that revision or a later one is there."""
    query = "SELECT 1 FROM outputs WHERE event = ? AND topic = ? AND key = ? AND revision >= ?"
    if db.execute(query, (event, output.TOPIC, key, revision)).fetchone():
        return False
    row = event, output.TOPIC, key, revision, output.model_dump_json()
    db.execute("REPLACE INTO outputs (event, topic, key, revision, message) VALUES (?, ?, ?, ?, ?)", row)
    db.execute("INSERT OR IGNORE INTO events VALUES (?)", (event,))
    return True


def _keep_thumbnail(db: Connection, photo: Scored | CrowdQuery) -> None:
    if photo.thumbnail:
        db.execute("INSERT OR IGNORE INTO thumbnails VALUES (?, ?, ?)", (photo.event, photo.id, photo.thumbnail))


def _seconds(moment: datetime | None) -> float:
    return moment.timestamp() if moment else time.time()


def _file_assessment(db: Connection, photo: Assessment) -> None:
    kind = REPOST if photo.duplicate_of else photo.label if photo.relevant else IRRELEVANT
    ruled = photo.explanation is not None and photo.explanation.basis == "operator"
    minute = int(_seconds(photo.posted_at or photo.received_at) // 60)
    _file(db, photo.event, photo.id, kind, minute, _seconds(photo.received_at), photo.lat, photo.lon, ruled, None)


def _file(db: Connection, event: str, photo: str, kind: str, minute: int, *details: object) -> None:
    query = "SELECT number, kind, minute FROM photos WHERE event = ? AND id = ?"
    number, *counted_as = db.execute(query, (event, photo)).fetchone() or (None,)
    tally = "INSERT INTO tallies VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE SET count = count + excluded.count"
    if counted_as:
        db.execute(tally, (event, *counted_as, -1))
    db.execute(tally, (event, kind, minute, 1))
    row = number, event, photo, kind, minute, *details
    db.execute("REPLACE INTO photos VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row)


def _record_alert(db: Connection, alert: Alert) -> None:
    _keep(db, alert, alert.event, alert.alert_id, alert.revision)
    db.execute(
        """INSERT INTO alerts VALUES (?, ?, ?, ?, ?) ON CONFLICT DO UPDATE
        SET revision = excluded.revision, alert_id = excluded.alert_id, kind = excluded.kind
        WHERE revision < excluded.revision""",
        (alert.event, alert.area, alert.revision, alert.alert_id, alert.kind),
    )


def _record_dead_letter(db: Connection, letter: DeadLetter, event: str) -> None:
    _keep(db, letter, event, hashlib.sha256(letter.encode()).hexdigest()[:32], 0)
    db.execute(
        """DELETE FROM outputs WHERE serial IN (
            SELECT serial FROM outputs WHERE event = ? AND topic = 'dead-letters' ORDER BY serial DESC LIMIT 9 OFFSET ?
        )""",
        (event, MAX_DEAD_LETTERS),
    )
    if letter.id and (letter.code in _PHOTO_FAULTS or (letter.topic or "").endswith(".images")):
        query = "SELECT 1 FROM photos WHERE event = ? AND id = ? AND kind != ?"
        if not db.execute(query, (event, letter.id, REJECTED)).fetchone():
            now = time.time()
            _file(db, event, letter.id, REJECTED, int(now // 60), now, None, None, False, letter.reason)
