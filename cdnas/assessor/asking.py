"""From the fusion's doubts to crowd queries."""

import numpy as np

from cdnas.assessor import reporting
from cdnas.assessor.state import Photo
from cdnas.assessor.step import Step
from cdnas.fusion.decision import value_of_a_vote
from cdnas.messages import DEFAULT_POOL, CrowdQuery


def appraise(step: Step, photos: list[Photo]) -> None:
    """Tell the sampler what one more vote on each of these photos is now worth."""
    state, settings = step.state, step.settings
    items = [photo.item for photo in photos if photo.item.id in state.sampler.cases]
    if items and settings.crowd.sampling != "periodic":
        posteriors = np.array([item.posterior for item in items])
        confusion = state.fusion.people.typical_confusion(settings.fusion)
        values = value_of_a_vote(posteriors, confusion, reporting.miss_costs(state.labels, settings))
        values[posteriors.max(axis=1) >= settings.crowd.sure_at] = 0
        state.sampler.appraise([item.id for item in items], values.tolist())


def ask(step: Step) -> None:
    """Make every query that the sampler wants and the budget allows."""
    state, settings = step.state, step.settings.crowd
    for request in state.sampler.requests(settings, closing=state.flushed):
        photo = state.photo(request.photo)
        assert photo is not None
        photo.answerable_until = deadline = state.now + settings.answer_deadline_s
        photo.audited = request.random and not photo.item.seen_by_people
        query = state.sampler.ledger.ask(state.event, request.photo, request.votes, DEFAULT_POOL, state.now, deadline)
        step.outputs.append(
            CrowdQuery(
                query_id=query.query_id,
                event=state.event,
                id=request.photo,
                thumbnail=request.thumbnail,
                votes_wanted=request.votes,
                pool=query.pool,
                deadline=reporting.moment(deadline),
                exclude_workers=list(photo.ballots),
                asked_at=reporting.moment(state.now),
            )
        )


def expire(step: Step) -> None:
    state = step.state
    if returned := state.sampler.ledger.expire(state.now):
        for name, votes in returned.items():
            if photo := state.photo(name):
                photo.expired_votes += votes
        state.sampler.drop_closed(everything=True)
        step.touch()
