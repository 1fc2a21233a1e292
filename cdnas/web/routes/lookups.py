"""The routes that return one thing."""

import asyncio
from functools import partial
from urllib.parse import quote, urlencode

from aiohttp import web

from cdnas.errors import shorten
from cdnas.messages import Alert, EventStatus
from cdnas.reports.cap import ATOM_MEDIA_TYPE, CAP_MEDIA_TYPE, Issuer, atom_feed, cap_message
from cdnas.web.site import SITE, RefusalError, Site, known_event, whole_number
from cdnas.web.view import overview as figures
from cdnas.web.view import reading

_MAX_PHOTOS = 480


def event_url(event: str, route: str, **query: str) -> str:
    segment, query = ("-", query | {"event": event}) if event in (".", "..") else (quote(event, safe=""), query)
    return f"/api/events/{segment}/{route}" + (f"?{urlencode(query)}" if query else "")


async def events(request: web.Request) -> web.Response:
    return web.json_response(await request.app[SITE].view.run(figures.events))


async def status(request: web.Request) -> web.Response:
    return web.json_response(text=await _output(request, EventStatus.TOPIC, "", "status yet"))


async def overview(request: web.Request) -> web.Response:
    site, event = request.app[SITE], await known_event(request)
    count = whole_number(request.query.get("photos", "24"), "photos", _MAX_PHOTOS)
    found = await site.view.run(partial(figures.overview, event=event, kind=request.query.get("kind"), photos=count))
    response = web.json_response(
        found | {"backlog": await site.gateway.backlog(), "problems": site.gateway.reasons_not_ready()}
    )
    response.enable_compression()
    return response


async def photo(request: web.Request) -> web.Response:
    view, event, name = request.app[SITE].view, await known_event(request), request.query.get("id", "")
    if (result := await view.run(partial(reading.result, event=event, photo=name))) is None:
        raise RefusalError(404, f"event {shorten(event)} has no photo {shorten(name)}")
    answers = await view.run(partial(reading.answers, event=event, photo=name))
    return web.json_response({"assessment": result.model_dump(mode="json"), "answers": answers})


async def thumbnail(request: web.Request) -> web.Response:
    event, name = await known_event(request), request.query.get("id", "")
    if (jpeg := await request.app[SITE].view.run(partial(reading.thumbnail, event=event, photo=name))) is None:
        raise RefusalError(404, f"event {shorten(event)} has no thumbnail of {shorten(name)}")
    return web.Response(body=jpeg, content_type="image/jpeg", headers={"Cache-Control": "private, max-age=600"})


async def atom(request: web.Request) -> web.Response:
    site, event = request.app[SITE], await known_event(request)
    alerts, base = await site.view.run(partial(reading.alert_messages, event=event)), site.base_url(request)

    def link(alert: Alert) -> str:
        return base + event_url(event, "alert.cap", id=alert.alert_id)

    feed = await asyncio.to_thread(
        atom_feed, event, alerts, _issuer(site), base + event_url(event, "alerts.atom"), link
    )
    return web.Response(body=feed, content_type=ATOM_MEDIA_TYPE)


async def cap(request: web.Request) -> web.Response:
    name = request.query.get("id", "")
    alert = Alert.parse(await _output(request, Alert.TOPIC, name, f"alert {shorten(name)}"))
    return web.Response(body=cap_message(alert, _issuer(request.app[SITE])), content_type=CAP_MEDIA_TYPE)


async def _output(request: web.Request, topic: str, key: str, what: str) -> str:
    event = await known_event(request)
    if (found := await request.app[SITE].view.run(partial(reading.output, event=event, topic=topic, key=key))) is None:
        raise RefusalError(404, f"event {shorten(event)} has no {what}")
    return found


def _issuer(site: Site) -> Issuer:
    return Issuer(site.settings.web.alert_sender, site.settings.web.alert_status)
