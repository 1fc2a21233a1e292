"""Simulated crowds for the labelled photos."""

import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path
from random import Random

from benchmarks.unseen_events import MANIFEST, SHARED, truth
from cdnas.crowd.recorded import RecordedCrowd
from cdnas.labels import LABELS
from cdnas.messages import CrowdQuery, Voted
from cdnas.tables import VoteRow, read_votes


@cache
def simulated_votes(seed: int) -> list[VoteRow]:
    """Seven votes per photo, from the simulator that comes with the research data."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "votes.csv"
        with path.open("w") as file:
            command = [sys.executable, SHARED / "tools" / "simulate_votes.py", MANIFEST, str(seed)]
            subprocess.run(command, stdout=file, check=True)
        return read_votes(path, damage=True)


def with_guessers(votes: list[VoteRow], share: float, seed: int, in_all: bool) -> list[VoteRow]:
    """Make a share of the workers answer at random: counting those who already do (`in_all`), or drawn blindly."""
    rng, labels = Random(seed), truth()
    answers, right = Counter(), Counter()
    for vote in votes:
        answers[vote.worker] += 1
        right[vote.worker] += vote.label == labels[vote.task]
    workers = rng.sample(sorted(answers), len(answers))
    if in_all:
        workers.sort(key=lambda worker: right[worker] / answers[worker] > 0.5)
    guessers = set(workers[: round(share * len(workers))])
    return [replace(vote, label=rng.choice(LABELS)) if vote.worker in guessers else vote for vote in votes]


class ForgetfulCrowd:
    """A recorded crowd, of whose answers a share never arrives."""

    def __init__(self, votes: list[VoteRow], share: float, seed: int) -> None:
        self._recorded, self._share, self._rng = RecordedCrowd(votes), share, Random(seed)

    def answer(self, query: CrowdQuery) -> list[Voted]:
        return [vote for vote in self._recorded.answer(query) if self._rng.random() >= self._share]
