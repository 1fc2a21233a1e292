"""`quality` sampling: the accuracy promise, applied to an event's photos."""

from cdnas.assessor.claims import Claim, consensus
from cdnas.assessor.state import Photo
from cdnas.assessor.step import Step
from cdnas.crowd.chance import chance
from cdnas.crowd.quality.clusters import cluster_name
from cdnas.crowd.quality.promise import Assignment


def assign(step: Step, photo: Photo) -> None:
    """Give a new photo to the networks or to people. With no money for audits, nothing is promised."""
    state, settings, item = step.state, step.settings.crowd, photo.item
    case = state.sampler.cases.get(item.id)
    if settings.sampling != "quality" or case is None:
        return
    if not state.sampler.affordable_votes(case, settings):
        state.over_cap += 1
        return
    label = int(item.prior.argmax())
    support = 0.0 if item.scores is None else float(item.scores[:, label].mean())
    cluster = cluster_name(state.labels[label], support, item.model or "no model")
    assignment = state.promise.assign(item.id, cluster, chance(settings.seed, state.event, item.id), settings.quality)
    photo.claim, case.chosen = Claim(assignment, item.prior.copy()), assignment.to_people


def settle(step: Step, photo: Photo) -> bool:
    """Take the votes as the consensus once no more are awaited. Returns whether that has just happened."""
    state, claim, item = step.state, photo.claim, photo.item
    if claim is None or claim.settled or not claim.asked or not item.votes or item.id in state.sampler.ledger.open:
        return False
    claim.settled = True
    for name in state.promise.settle(claim.assignment, claim.label in consensus(item)):
        if other := state.photo(name):
            _withdraw(step, other)
    return True


def _withdraw(step: Step, photo: Photo) -> None:
    """Take the promise back, and ask people if the photo's thumbnail is still held."""
    claim, case = photo.claim, step.state.sampler.cases.get(photo.item.id)
    if claim and case:
        claim.assignment = Assignment(claim.assignment.cluster, claim.assignment.serial, to_people=True)
        case.chosen = True
    else:
        photo.claim = None
    step.publish(photo)
