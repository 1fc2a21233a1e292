"""Label Studio's HTTP API, with either kind of token."""

import re
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from cdnas.errors import CdnasError
from cdnas.platforms.http import HttpError, JsonServer, Request, TokenSource

Reply = TypeVar("Reply", bound=BaseModel)
_REFRESH = "/api/token/refresh/"


class _Access(BaseModel):
    access: str


class LabelStudio:
    def __init__(self, url: str, token: TokenSource) -> None:
        # People copy the address from their browser, with the page that they are on.
        self.server = JsonServer("Label Studio", re.sub(r"/(projects|user)([/?].*)?$", "", url))
        self._token = token
        self._scheme, self._access = "", ""

    def call(self, method: str, route: str, query: Mapping[str, object] | None = None, body: object = None) -> Any:
        """A refused request has had no effect, so it is safe to repeat with a fresh token."""
        if self._access:
            try:
                return self.server.call(Request(method, route, query, body, self._access, self._scheme))
            except HttpError as error:
                if error.status != HTTPStatus.UNAUTHORIZED:
                    raise
        try:
            self._scheme, self._access = self._sign_in()
            return self.server.call(Request(method, route, query, body, self._access, self._scheme))
        except HttpError as error:
            if error.status != HTTPStatus.UNAUTHORIZED:
                raise
            raise HttpError(f"{error}; put a valid token from Account & Settings in {self._token}") from None

    def read(
        self, kind: type[Reply], method: str, route: str, query: Mapping[str, object] | None = None, body: object = None
    ) -> Reply:
        return self._parsed(kind, route, self.call(method, route, query, body))

    def _sign_in(self) -> tuple[str, str]:
        """A personal access token is a JWT, which is exchanged for one that lasts minutes. A legacy one is sent."""
        token = self._token.read()
        if not token:
            raise CdnasError(f"no Label Studio token: put one from its Account & Settings page in {self._token}")
        if "." not in token:
            return "Token", token
        reply = self.server.call(Request("POST", _REFRESH, body={"refresh": token}, token=token, scheme=None))
        access = self._parsed(_Access, _REFRESH, reply).access
        if not re.fullmatch(r"[!-~]+", access):
            raise self.server.unexpected(_REFRESH)
        return "Bearer", access

    def _parsed(self, kind: type[Reply], route: str, reply: object) -> Reply:
        try:
            return kind.model_validate(reply)
        except ValidationError:
            raise self.server.unexpected(route) from None
