"""A project's tasks: one per photo, each carrying the connector's notes in its `meta`."""

import base64
import json
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from http import HTTPStatus
from typing import Annotated, Any

from pydantic import BaseModel, Field, Json, ValidationError

from cdnas.errors import CdnasError
from cdnas.labels import UNSURE
from cdnas.messages import CrowdQuery
from cdnas.messages.base import Id, Moment, Name
from cdnas.platforms.http import HttpError
from cdnas.platforms.label_studio.api import LabelStudio
from cdnas.platforms.label_studio.project import Project

VERSION = 1
WORKER_PREFIX = "label-studio-"
PAGE_SIZE = 100
_NOTES = "cdnas"
_COMMIT_DELAY_S = 15  # How long after its timestamp a change may take to become visible.

Photo = tuple[str, str]
"""An event and an id."""
Sent = dict[str, str | None]
"""What the pipeline has of each worker. None while an answer is on its way."""


class _Notes(BaseModel):
    photo: Json[tuple[Name, Id]]
    sent: dict[Annotated[str, Field(pattern=f"^{WORKER_PREFIX}[0-9]{{1,20}}$")], str | None]


class _Annotation(BaseModel):
    id: int
    completed_by: int | dict[str, Any] | None
    result: Any
    was_cancelled: bool
    updated_at: Moment

    @property
    def worker(self) -> str:
        """By account number, since an address is personal and workers' names are published."""
        user = self.completed_by
        return f"{WORKER_PREFIX}{user.get('id') if isinstance(user, dict) else user}"


class _Listed(BaseModel):
    id: int
    meta: Any
    annotations: list[_Annotation]
    overlap: int
    is_labeled: bool
    updated_at: Moment


class _Page(BaseModel):
    tasks: list[_Listed]
    total: int


@dataclass(slots=True)
class Task:
    number: int
    photo: Photo
    labels: dict[str, str]
    """Each annotator's latest answer."""
    sent: Sent
    places: int
    """How many different people Label Studio will show it to."""
    is_closed: bool
    other_meta: dict[str, Any]


class Tasks:
    """A copy of the project's own tasks, and the changes that the connector makes to them."""

    def __init__(self, studio: LabelStudio, project: Project) -> None:
        self._studio, self._project = studio, project
        self.known: dict[int, Task] = {}
        self._since: datetime | None = None
        self._newest, self._newest_seen_at = datetime.fromtimestamp(0, UTC), 0.0

    def refresh(self) -> None:
        """Read every task at first, and then those that changed. Any change to an annotation stamps its task."""
        started = time.monotonic()
        for listed in self._changed():
            if listed.updated_at > self._newest:
                self._newest, self._newest_seen_at = listed.updated_at, time.monotonic()
            self.known.pop(listed.id, None)
            if task := self._own(listed):
                self.known[listed.id] = task
        # Label Studio's clock is never compared with this machine's.
        unsettled = max(0, self._newest_seen_at - started + _COMMIT_DELAY_S)
        self._since = self._newest - timedelta(seconds=unsettled)

    def add(self, queries: list[CrowdQuery]) -> None:
        """A photo's id stays out of `data`, which annotators see: a name such as severe/1.jpg would sway them."""
        tasks = [
            {
                "data": {self._project.image_field: "data:image/jpeg;base64," + base64.b64encode(q.thumbnail).decode()},
                "meta": _meta((q.event, q.id), {}),
            }
            for q in queries
        ]
        self._studio.call("POST", f"/api/projects/{self._project.id}/import", body=tasks)

    def note(self, task: Task, sent: Sent) -> None:
        self._change(task, "PATCH", {"meta": task.other_meta | _meta(task.photo, task.sent | sent)})
        task.sent |= sent

    def set_places(self, task: Task, places: int) -> None:
        is_closed = len(task.labels) >= places
        if (task.places, task.is_closed) != (places, is_closed):
            self._change(task, "PATCH", {"overlap": places, "is_labeled": is_closed})
            task.places, task.is_closed = places, is_closed

    def remove(self, task: Task) -> None:
        self._change(task, "DELETE")
        self.known.pop(task.number, None)

    def _change(self, task: Task, method: str, body: object = None) -> None:
        try:
            self._studio.call(method, f"/api/tasks/{task.number}/", body=body)
        except HttpError as error:
            if error.status != HTTPStatus.NOT_FOUND:
                raise
            self.known.pop(task.number, None)

    def _changed(self) -> Iterator[_Listed]:
        """Paged by id, because page numbers shift when a task is changed or deleted on the way.

        The pictures are left out with `omit`, since `include` would also strip the fields of the annotations.
        """
        after = 0
        while True:
            filters = [_above("id", "Number", after)]
            if self._since:
                filters.append(_above("updated_at", "Datetime", self._since.strftime("%Y-%m-%dT%H:%M:%S.%fZ")))
            view = {"filters": {"conjunction": "and", "items": filters}, "ordering": ["tasks:id"]}
            query = {"project": self._project.id, "page_size": PAGE_SIZE, "fields": "all", "omit": "data"}
            page = self._studio.read(_Page, "GET", "/api/tasks/", query | {"query": json.dumps(view)})
            yield from page.tasks
            if not page.tasks or len(page.tasks) >= page.total:
                return
            if page.tasks[-1].id <= after:
                raise self._studio.server.unexpected("/api/tasks/")
            after = page.tasks[-1].id

    def _own(self, listed: _Listed) -> Task | None:
        """None for a task that someone else put in the project."""
        meta = dict(listed.meta) if isinstance(listed.meta, dict) else {}
        stored = meta.pop(_NOTES, None)
        if isinstance(stored, dict) and isinstance(version := stored.get("version"), int) and version > VERSION:
            raise CdnasError(f"task {listed.id} has format {version}, and this release reads {VERSION}; upgrade cdnas")
        try:
            notes = _Notes.model_validate(stored)
        except ValidationError:
            return None
        labels = {
            each.worker: UNSURE if each.was_cancelled else self._project.label_of(each.result)
            for each in sorted(listed.annotations, key=lambda each: (each.updated_at, each.id))
            if each.completed_by is not None
        }
        return Task(listed.id, notes.photo, labels, notes.sent, listed.overlap, listed.is_labeled, meta)


def _meta(photo: Photo, sent: Sent) -> dict[str, Any]:
    # The photo is ASCII JSON inside a string, because PostgreSQL refuses some characters that an id may hold.
    return {_NOTES: {"version": VERSION, "photo": json.dumps(photo), "sent": sent}}


def _above(column: str, kind: str, value: object) -> dict[str, object]:
    return {"filter": f"filter:tasks:{column}", "operator": "greater", "type": kind, "value": value}
