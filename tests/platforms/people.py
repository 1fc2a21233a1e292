"""People at work in Label Studio, and a stand-in for the pipeline that asks them."""

import base64
import hashlib
from datetime import UTC, datetime, timedelta

from cdnas.messages import CrowdQuery
from cdnas.platforms.http import HttpError, JsonServer, Request
from tests.platforms.real_label_studio import TOKENS

ANA, BEN = "label-studio-2", "label-studio-3"


def query_about(photo, round_=1, **fields):
    now = datetime.now(UTC)
    defaults = {
        "query_id": "q" + hashlib.sha256(f"{photo} {round_} {fields.get('event')}".encode()).hexdigest()[:24],
        "event": "flood",
        "thumbnail": f"picture of {photo}".encode(),
        "votes_wanted": 1,
        "asked_at": now,
        "deadline": now + timedelta(hours=1),
    }
    return CrowdQuery(id=photo, **defaults | fields)


class Questioner:
    """Keeps each worker's latest answer, and closes a query when enough new people have answered."""

    def __init__(self):
        self.queries, self.received, self.ballots = [], [], {}

    def ask(self, photo, **fields):
        excluded = list(self.ballots.get(photo, {}))
        self.queries.append(query_about(photo, len(self.received), exclude_workers=excluded, **fields))
        return self.queries[-1]

    def open_queries(self):
        return [
            query
            for query in self.queries
            if len(self.ballots.get(query.id, {}).keys() - set(query.exclude_workers)) < query.votes_wanted
        ]

    def send(self, answers):
        self.received += answers
        for answer in answers:
            self.ballots.setdefault(answer.id, {})[answer.worker] = answer.label


class Annotator:
    """Makes the requests that Label Studio's own pages make."""

    def __init__(self, url, name, project=None):
        self._server, self._token, self.project = JsonServer("Label Studio", url), TOKENS[name], project

    def call(self, method, route, body=None, **query):
        return self._server.call(Request(method, route, query, body, self._token, "Token"))

    def tasks(self):
        return self.call("GET", "/api/tasks/", project=self.project)["tasks"]

    def next_task(self):
        try:
            return self.call("GET", f"/api/projects/{self.project}/next/")
        except HttpError as error:
            if error.status != 404:
                raise
            return None

    def answer(self, choice, task=None):
        """Annotate the next task, or skip it if `choice` is None."""
        task = task or self.next_task()
        return self.call("POST", f"/api/tasks/{task['id']}/annotations/", _annotation(choice))

    def change(self, annotation, choice):
        self.call("PATCH", f"/api/annotations/{annotation['id']}/", _annotation(choice))

    def delete(self, annotation):
        self.call("DELETE", f"/api/annotations/{annotation['id']}/")


def _annotation(choice):
    chosen = {"from_name": "damage", "to_name": "image", "type": "choices", "value": {"choices": [choice]}}
    return {"result": [chosen] if choice else [], "was_cancelled": choice is None}


def picture_in(task):
    return base64.b64decode(task["data"]["image"].removeprefix("data:image/jpeg;base64,"))
