"""The routes that put something into the pipeline. A 202 means that it is stored."""

import asyncio
from collections.abc import Sequence
from functools import partial
from typing import Any

from aiohttp import web
from pydantic import ConfigDict, Field

from cdnas.errors import shorten
from cdnas.images import UnusableImageError
from cdnas.images.decoding import check_length
from cdnas.images.formats import open_image
from cdnas.messages import Answer, Assessment, Corrected, Correction, Flush, Image, Message
from cdnas.messages.base import Name
from cdnas.settings import as_keys, changed
from cdnas.settings.scoring import ImageSettings
from cdnas.streams.routing import ALL_EVENTS
from cdnas.web.bodies import Body, message_in
from cdnas.web.site import SITE, RefusalError, known_event, require_event
from cdnas.web.view import reading


class SettingsChange(Message):
    # A misspelt `event` must not change every event.
    model_config = ConfigDict(extra="forbid")

    changes: dict[str, Any] = Field(min_length=1)
    event: Name | None = None


async def images(request: web.Request) -> web.Response:
    site = request.app[SITE]
    with Body(request, upload=True) as body:
        photos = await body.images()
        await asyncio.to_thread(_check_files, photos, site.settings.images)
        await site.admit(photos[0].event)
        await site.gateway.submit(photos)
    return _accepted(photos)


async def answer(request: web.Request) -> web.Response:
    site, given = request.app[SITE], await message_in(request, Answer)
    await site.admit(given.event)
    await site.gateway.answer(given)
    return _accepted([given])


async def correction(request: web.Request) -> web.Response:
    site, ruling = request.app[SITE], await message_in(request, Correction)
    previous = await site.view.run(partial(reading.result, event=ruling.event, photo=ruling.id))
    if not isinstance(previous, Assessment):
        raise RefusalError(404, f"event {shorten(ruling.event)} has no assessed photo {shorten(ruling.id)}")
    await site.gateway.control(Corrected(event=ruling.event, id=ruling.id, label=ruling.label, previous=previous))
    return _accepted([ruling])


async def flush(request: web.Request) -> web.Response:
    event = await known_event(request)
    await request.app[SITE].gateway.control(Flush(event=event))
    return web.json_response({"event": event}, status=202)


async def settings(request: web.Request) -> web.Response:
    site, change = request.app[SITE], await message_in(request, SettingsChange)
    base = site.settings.for_event()
    defaults = as_keys(base)
    if fixed := change.changes.keys() & as_keys(site.settings).keys() - defaults.keys():
        raise RefusalError(400, f"{min(fixed)} cannot be changed while running; change the config and restart")
    changed(base, {key: defaults.get(key) if value is None else value for key, value in change.changes.items()})
    if event := None if change.event == ALL_EVENTS else change.event:
        await require_event(site, event)
    await site.gateway.configure(change.changes, event)
    return web.json_response({"event": event, "changes": change.changes}, status=202)


def _check_files(photos: Sequence[Image], limits: ImageSettings) -> None:
    """What a file's header shows. Decoding and fetching are left to the scorer."""
    for photo in photos:
        try:
            if photo.data is not None:
                check_length(len(photo.data), limits)
                open_image(photo.data).close()
        except UnusableImageError as error:
            raise RefusalError(422, f"{shorten(photo.id)}: {error}") from None


def _accepted(messages: Sequence[Image | Answer | Correction]) -> web.Response:
    return web.json_response({"accepted": [{"event": each.event, "id": each.id} for each in messages]}, status=202)
