"""From the fusion's doubts to crowd queries."""

import numpy as np

from cdnas.assessor import promising, reporting
from cdnas.assessor.state import Photo
from cdnas.assessor.step import Step
from cdnas.crowd import routing
from cdnas.crowd.budget.predictor import Features, votes_for
from cdnas.crowd.chance import chance
from cdnas.crowd.sampling import Request
from cdnas.fusion.decision import value_of_a_vote
from cdnas.messages import CrowdQuery


def appraise(step: Step, photos: list[Photo]) -> None:
    """Tell the sampler what one more vote on each of these photos is now worth, and how many a plan gives it."""
    state, settings = step.state, step.settings
    items = [photo.item for photo in photos if photo.item.id in state.sampler.cases]
    if plan := settings.crowd.budget_plan:
        for item in items:
            case = state.sampler.cases[item.id]
            if case.planned_votes is None:
                case.planned_votes = votes_for(plan, Features(state.labels, item.scores, item.embedding, item.model))
    if items and settings.crowd.sampling not in ("periodic", "quality"):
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
        for pool, votes in routing.split(request.votes, settings).items():
            _query(step, photo, request, pool, votes)
        if request.photo not in state.sampler.ledger.open:  # Everyone on the roster has answered.
            state.sampler.close(request.photo)


def _query(step: Step, photo: Photo, request: Request, pool: str, votes: int) -> None:
    state, settings = step.state, step.settings.crowd
    workers = routing.allowed_workers(pool, settings)
    if workers and (free := len(set(workers) - photo.ballots.keys())) < votes:
        votes = free - 1 if settings.budget_plan and free and free % 2 == 0 else free
    if not votes:
        return
    photo.answerable_until = deadline = state.now + settings.answer_deadline_s
    # The promise sends whole clusters to people. Only the photos whose lot came up stand for the stream.
    by_lot = photo.claim is None or chance(settings.seed, state.event, request.photo) < settings.quality.audit_rate
    photo.audited = request.random and by_lot and not photo.item.seen_by_people
    if photo.claim and photo.claim.assignment.to_people:
        photo.claim.asked = True
    price = routing.price(pool, settings)
    query = state.sampler.ledger.ask(state.event, request.photo, votes, pool, price, state.now, deadline)
    step.outputs.append(
        CrowdQuery(
            query_id=query.query_id,
            event=state.event,
            id=request.photo,
            thumbnail=request.thumbnail,
            votes_wanted=votes,
            pool=pool,
            deadline=reporting.moment(deadline),
            workers=workers,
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
                if promising.settle(step, photo):
                    step.publish(photo)
        state.sampler.drop_closed(everything=True)
        step.touch()
