"""A simulated crowd. It knows the true labels; the pipeline sees only the votes that it asks for."""

from collections.abc import Iterable
from random import Random

from cdnas.labels import LABELS
from cdnas.tables import ManifestRow, VoteRow

VOTES_PER_PHOTO = 7
# Each worker's chance of a right answer. The last two are no better than guessing.
_SKILLS = [*(0.68 + 0.015 * rank for rank in range(18)), 1 / 3, 1 / 3]
_NEIGHBOUR_ODDS = 4  # A mistake is more often one level off than two.


def simulate_votes(photos: Iterable[ManifestRow], seed: int = 0) -> list[VoteRow]:
    """Votes by different workers on each photo that has a label."""
    rng, votes = Random(seed), []
    for photo in photos:
        if photo.label is None:
            continue
        wrong = [label for label in LABELS if label != photo.label]
        odds = [_NEIGHBOUR_ODDS if abs(LABELS.index(label) - LABELS.index(photo.label)) == 1 else 1 for label in wrong]
        for worker in rng.sample(range(len(_SKILLS)), VOTES_PER_PHOTO):
            label = photo.label if rng.random() < _SKILLS[worker] else rng.choices(wrong, odds)[0]
            votes.append(VoteRow(photo.id, f"simulated-{worker + 1:02}", label, event=photo.event))
    return votes
