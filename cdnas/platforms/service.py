"""A pipeline behind HTTP: `cdnas serve`, or a worker's `web` role."""

import time
from collections.abc import Sequence
from http import HTTPStatus

from cdnas.messages import Answer, CrowdQuery, InvalidMessageError
from cdnas.platforms.http import HttpError, JsonServer, Request, TokenSource

_QUERIES, _ANSWERS = "/api/queries", "/api/answers"
_BUSY = (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE)
_REFUSED = (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)
_WAITS_S = (0.25, 0.5, 1, 2, 4, 8)


class ServedPipeline:
    def __init__(self, url: str, token: TokenSource) -> None:
        self._server, self._token = JsonServer("cdnas", url), token

    def open_queries(self) -> list[CrowdQuery]:
        try:
            return [CrowdQuery.parse(line) for line in self._fetch("GET", _QUERIES).splitlines() if line]
        except InvalidMessageError:
            raise self._server.unexpected(_QUERIES) from None

    def send(self, answers: Sequence[Answer]) -> None:
        for answer in answers:
            if b'"accepted"' not in self._fetch("POST", _ANSWERS, answer.model_dump(mode="json")):
                raise self._server.unexpected(_ANSWERS)

    def _fetch(self, method: str, route: str, body: object = None) -> bytes:
        """Waits for a server that is busy or starting."""
        waits = iter(_WAITS_S)
        while True:
            try:
                return self._server.fetch(Request(method, route, body=body, token=self._token.read()))
            except HttpError as error:
                if error.status in _REFUSED:
                    raise HttpError(
                        f"{error}; put one from `cdnas access token --right label` in {self._token}"
                    ) from None
                if error.status not in _BUSY or (wait := next(waits, None)) is None:
                    raise
                time.sleep(wait)
