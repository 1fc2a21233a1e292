"""Joining by an invite link, and labelling."""

import secrets
import time
from contextlib import suppress
from functools import partial
from typing import Any, Literal

from aiohttp import web
from pydantic import Field

from cdnas.messages import DEFAULT_POOL, Message, Voted
from cdnas.messages.base import Id, Name
from cdnas.web import school
from cdnas.web.access import INVITE_DAYS, AccessError, Grant, Right, new_invite
from cdnas.web.bodies import form_in, message_in
from cdnas.web.guard import VOLUNTEER_COOKIE, redirect, require, volunteer_of
from cdnas.web.rendering import page
from cdnas.web.site import SITE, RefusalError, Site
from cdnas.web.view import tasks

_MAX_NAME = 40


class InviteWanted(Message):
    pool: Name = DEFAULT_POOL
    worker: Name | None = None
    days: float = Field(INVITE_DAYS, gt=0, le=3650)


class TaskAnswer(Message):
    task_id: Id
    label: Literal["none", "mild", "severe", "unsure"]


async def invite(request: web.Request) -> web.Response:
    site, wanted = request.app[SITE], await message_in(request, InviteWanted)
    grant = new_invite(wanted.pool, wanted.worker, wanted.days)
    return web.json_response(
        {"id": grant.id, "url": site.signer.invite_link(site.base_url(request), grant)}, status=201
    )


async def join_form(request: web.Request) -> web.Response:
    grant = _invite(request)
    # Opening the link again must not make a second person, who could vote on the same photos.
    with suppress(RefusalError):
        volunteer = volunteer_of(request)
        if volunteer.pool == grant.pool and grant.worker in (None, volunteer.worker):
            return web.Response(status=303, headers={"Location": "/label"})
    return page("join.html", invite=grant, max_name=_MAX_NAME)


async def join(request: web.Request) -> web.Response:
    grant, form = _invite(request), await form_in(request)
    name = " ".join("".join(filter(str.isprintable, form.get("name", ""))).split())[:_MAX_NAME] or "volunteer"
    session = grant.model_copy(update={"kind": "volunteer", "worker": grant.worker or f"{name}-{secrets.token_hex(3)}"})
    return redirect(request, "/label", VOLUNTEER_COOKIE, request.app[SITE].signer.sign(session))


async def labelling_page(request: web.Request) -> web.Response:
    try:
        return page("label.html", volunteer=volunteer_of(request))
    except RefusalError as not_joined:
        try:
            token = require(request, Right.LABEL)
        except RefusalError:
            return page("problem.html", status=401, title="You need an invite link", problem=str(not_joined))
    # Whoever may label can invite themselves, for as long as their token holds.
    own = Grant(kind="invite", id=token.id, expires=token.expires, pool=DEFAULT_POOL)
    return web.Response(status=303, headers={"Location": request.app[SITE].signer.invite_link("", own)})


async def next_task(request: web.Request) -> web.Response:
    site, volunteer = request.app[SITE], volunteer_of(request)
    if lesson := await _lesson(site, volunteer):
        return web.json_response(lesson)
    lease = partial(tasks.lease, volunteer=volunteer, seconds=site.settings.web.lease_s)
    return web.json_response(await site.view.run(lease))


async def answer_task(request: web.Request) -> web.Response:
    site, volunteer, given = request.app[SITE], volunteer_of(request), await message_in(request, TaskAnswer)
    if site.school and given.task_id in site.school.questions:
        mark = partial(site.school.mark, worker=volunteer.worker, question=given.task_id, label=given.label)
        if (right := await site.view.run(mark)) is None:
            raise RefusalError(409, "that is not your next practice photo")
        return web.json_response({"task_id": given.task_id, "label": given.label, "right_label": right})
    if await _lesson(site, volunteer):
        raise RefusalError(409, "real photos come after the practice rounds")
    claim = partial(tasks.claim, query_id=given.task_id, label=given.label, seconds=site.settings.web.lease_s)
    if (answer := await site.view.run(partial(claim, volunteer=volunteer))) is None:
        raise RefusalError(409, "that photo no longer needs an answer")
    vote = Voted.of(answer, at=time.time())
    await site.gateway.answer(answer)
    # On Kafka the vote reaches the view later, and the volunteer must not get the photo again meanwhile.
    await site.view.run(partial(tasks.record_vote, vote=vote))
    return web.json_response({"task_id": given.task_id, "label": answer.label}, status=202)


async def roster(request: web.Request) -> web.Response:
    if (passed := await request.app[SITE].view.run(school.roster)) is None:
        raise RefusalError(404, "nobody has finished the training rounds yet")
    return web.json_response(text=passed.model_dump_json(indent=1))


async def _lesson(site: Site, volunteer: tasks.Volunteer) -> dict[str, Any] | None:
    return await site.view.run(partial(site.school.lesson, worker=volunteer.worker)) if site.school else None


def _invite(request: web.Request) -> Grant:
    try:
        return request.app[SITE].signer.verify(request.match_info["invite"], "invite")
    except AccessError as error:
        raise RefusalError(403, f"{error}; ask your coordinator for a new one") from None
