"""The crowd's side of the fusion: a path per pool, and a confusion matrix per worker.

Each matrix is a ratio of expected counts. Adding one answer with posterior Z to N earlier ones moves it by
Z · (1[answer] − P) / N, which is the Fisher-scoring step with γ = 1 / N. When an image is looked at again, its
earlier share is taken out first, so an answer counts once however long it stays in the window, and never vouches for
itself. Old answers fade, which puts the floor under γ.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cdnas.fusion import access_paths
from cdnas.fusion.arrays import Floats, normalized, softmax
from cdnas.fusion.items import Item, Vote
from cdnas.fusion.recursive_em import symmetric_confusion
from cdnas.settings.event import FusionSettings

# Priors, each worth this many answers.
POOL_ACCURACY_STRENGTH = 10.0
POOL_ROW_STRENGTH = 30.0
WORKER_ACCURACY_STRENGTH = 4.0
WORKER_ROW_STRENGTH = 14.0
PATH_ROW_STRENGTH = 300.0
POOL_MEMORY_IN_WORKERS = 4
MAX_WORKERS = 10_000
# What was measured before the event counts as this many answers. A path's must outweigh `PATH_ROW_STRENGTH`.
SEEDED_WORKER_STRENGTH = 40
SEEDED_POOL_ROW_STRENGTH = 100.0
SEEDED_PATH_ROW_STRENGTH = 1500.0


@dataclass(slots=True)
class Tally:
    """Expected counts, in which older entries fade."""

    counts: Floats
    serial: int = 0

    def advance(self, keep: float) -> int:
        self.counts *= keep
        self.serial += 1
        return self.serial

    def weight(self, serial: int, keep: float) -> float:
        """What is left of the entry with this serial."""
        return keep ** (self.serial - serial) if serial <= self.serial else 0.0


@dataclass(slots=True)
class PoolEstimate:
    accuracy: float
    confusion: Floats
    """How a typical member answers, given the path's latent class."""
    path: Floats
    """How that latent class, the pool's shared view of an image, relates to the truth."""

    @classmethod
    def of(cls, answers: Floats, path_counts: Floats, settings: FusionSettings) -> "PoolEstimate":
        classes = len(answers)
        right = answers.trace() + POOL_ACCURACY_STRENGTH * settings.worker_accuracy
        accuracy = float(right / (answers.sum() + POOL_ACCURACY_STRENGTH))
        confusion = normalized(answers + POOL_ROW_STRENGTH * symmetric_confusion(accuracy, classes))
        path = normalized(path_counts + PATH_ROW_STRENGTH * symmetric_confusion(settings.pool_accuracy, classes))
        return cls(accuracy, confusion, np.eye(classes) if settings.model == "independent" else path)


@dataclass(slots=True)
class Pool:
    answers: Tally
    path: Tally
    estimate: PoolEstimate
    workers: dict[str, Tally] = field(default_factory=dict)


@dataclass
class People:
    classes: int
    pools: dict[str, Pool] = field(default_factory=dict)

    def enter(self, vote: Vote, settings: FusionSettings) -> None:
        """Make room for a new vote. `weigh` then counts it."""
        pool = self.pools.get(vote.pool) or self.pools.setdefault(vote.pool, self._pool(settings))
        vote.pool_serial = pool.answers.advance(_pool_keep(settings))
        if vote.worker is not None:
            known = pool.workers.pop(vote.worker, None)
            tally = pool.workers[vote.worker] = known or self._tally()
            vote.worker_serial = tally.advance(_worker_keep(settings))
            if sum(len(each.workers) for each in self.pools.values()) > MAX_WORKERS:
                largest = max(self.pools.values(), key=lambda each: len(each.workers))
                del largest.workers[next(iter(largest.workers))]

    def seed_pool(self, name: str, path: Floats, confusion: Floats, settings: FusionSettings) -> None:
        """Start a pool from known matrices, unless it has already answered."""
        if name not in self.pools:
            answers, views = SEEDED_POOL_ROW_STRENGTH * confusion, SEEDED_PATH_ROW_STRENGTH * path
            self.pools[name] = Pool(Tally(answers), Tally(views), PoolEstimate.of(answers, views, settings))

    def seed_worker(self, name: str, worker: str, accuracy: float, answers: int, settings: FusionSettings) -> None:
        """Start a worker from an accuracy measured on `answers` gold questions, unless they have already answered."""
        pool = self.pools.get(name) or self.pools.setdefault(name, self._pool(settings))
        if worker not in pool.workers:
            per_row = min(answers, SEEDED_WORKER_STRENGTH) / self.classes
            pool.workers[worker] = Tally(per_row * symmetric_confusion(accuracy, self.classes))

    def withdraw(self, item: Item, vote: Vote, settings: FusionSettings) -> None:
        self._count(vote, self._accounts(vote, settings), np.zeros(self.classes))
        item.votes = [other for other in item.votes if other is not vote]
        if all(other.pool != vote.pool for other in item.votes) and vote.pool in item.path_shares:
            self._count_path(item, vote.pool, np.zeros((self.classes, self.classes)), settings)
            del item.path_shares[vote.pool]

    def weigh(self, items: Sequence[Item], settings: FusionSettings) -> None:
        """One EM step on images that have votes: set their likelihoods, then recount their votes."""
        votes = [vote for item in items for vote in item.votes]
        names = list(dict.fromkeys(vote.pool for vote in votes))
        item_of = np.array([index for index, item in enumerate(items) for _ in item.votes])
        pool_of = np.array([names.index(vote.pool) for vote in votes])
        labels = np.array([vote.label for vote in votes])
        estimates = [self.pools[name].estimate for name in names]
        pooled = np.array([estimate.confusion for estimate in estimates])
        overall = np.array([estimate.accuracy for estimate in estimates])
        accounts = [self._accounts(vote, settings) for vote in votes]
        rows, nothing = np.arange(len(votes)), np.zeros(self.classes)
        counted = np.array([nothing if vote.share is None else vote.share for vote in votes])
        counts = np.array([own.counts for own, _, _ in accounts])
        counts[rows, :, labels] -= counted * np.array([[weight] for _, weight, _ in accounts])
        confusions = shrunk_confusions(counts, pooled[pool_of], overall[pool_of])

        log_evidence = np.zeros((len(items), len(names), self.classes))
        np.add.at(log_evidence, (item_of, pool_of), np.log(confusions[rows, :, labels]))
        paths = np.array([estimate.path for estimate in estimates])
        priors = np.array([item.prior if item.ruling is None else np.eye(self.classes)[item.ruling] for item in items])
        likelihoods, joints = access_paths.infer(priors, paths, softmax(log_evidence) + 1e-30)

        for vote, account, share in zip(votes, accounts, joints.sum(axis=2)[item_of, pool_of], strict=True):
            self._count(vote, account, share.copy())
        for item, likelihood, joint in zip(items, likelihoods, joints, strict=True):
            item.likelihood = likelihood.copy()
            asked = dict.fromkeys(vote.pool for vote in item.votes)
            # Only another pool or an operator can show where a whole pool errs together.
            if len(asked) > 1 or item.ruling is not None:
                for name in asked:
                    self._count_path(item, name, joint[names.index(name)].copy(), settings)

    def reestimate(self, settings: FusionSettings) -> None:
        """The M step for the pools, which change too slowly to need one per answer."""
        for pool in self.pools.values():
            pool.estimate = PoolEstimate.of(pool.answers.counts, pool.path.counts, settings)

    def typical_confusion(self, settings: FusionSettings) -> Floats:
        """How the next worker is likely to answer, given the truth: like one from the busiest pool."""
        pool = max(self.pools.values(), key=lambda pool: pool.answers.serial) if self.pools else self._pool(settings)
        return pool.estimate.path @ pool.estimate.confusion

    def worker_confusions(self, name: str, workers: Sequence[str]) -> Floats:
        """How each of these workers answers, given the truth."""
        pool = self.pools[name]
        counts = np.array([pool.workers[worker].counts for worker in workers])
        return pool.estimate.path @ shrunk_confusions(counts, pool.estimate.confusion, np.array(pool.estimate.accuracy))

    def _pool(self, settings: FusionSettings) -> Pool:
        answers, path = self._tally(), self._tally()
        return Pool(answers, path, PoolEstimate.of(answers.counts, path.counts, settings))

    def _tally(self) -> Tally:
        return Tally(np.zeros((self.classes, self.classes)))

    def _accounts(self, vote: Vote, settings: FusionSettings) -> tuple[Tally, float, float]:
        """The worker's tally, or a blank one, and what is left of this vote in it and in the pool's."""
        pool = self.pools[vote.pool]
        own = None if vote.worker is None else pool.workers.get(vote.worker)
        in_pool = pool.answers.weight(vote.pool_serial, _pool_keep(settings))
        if own is None:
            return self._tally(), 0.0, in_pool
        return own, own.weight(vote.worker_serial, _worker_keep(settings)), in_pool

    def _count(self, vote: Vote, accounts: tuple[Tally, float, float], share: Floats) -> None:
        own, in_own, in_pool = accounts
        change = share if vote.share is None else share - vote.share
        vote.share = share
        self.pools[vote.pool].answers.counts[:, vote.label] += in_pool * change
        own.counts[:, vote.label] += in_own * change

    def _count_path(self, item: Item, name: str, joint: Floats, settings: FusionSettings) -> None:
        path, keep = self.pools[name].path, _pool_keep(settings)
        serial, counted = item.path_shares.get(name) or (path.advance(keep), np.zeros_like(joint))
        path.counts += path.weight(serial, keep) * (joint - counted)
        item.path_shares[name] = (serial, joint)


def shrunk_confusions(counts: Floats, pool_confusion: Floats, pool_accuracy: Floats) -> Floats:
    """Workers' matrices from their counts, shrunk in two stages so that a handful of answers is enough.

    The worker's overall accuracy is shrunk toward the pool's. The pool's matrix, with its diagonal tilted to that
    accuracy, is then the prior of the worker's own rows.
    """
    counts = np.maximum(counts, 0)
    right = counts.trace(axis1=1, axis2=2) + WORKER_ACCURACY_STRENGTH * pool_accuracy
    wrong = counts.sum(axis=(1, 2)) + WORKER_ACCURACY_STRENGTH - right
    odds_ratio = right / wrong * (1 - pool_accuracy) / pool_accuracy
    tilt = 1 + np.eye(counts.shape[-1]) * (odds_ratio - 1)[:, None, None]
    return normalized(counts + WORKER_ROW_STRENGTH * normalized(pool_confusion * tilt))


def _worker_keep(settings: FusionSettings) -> float:
    return 1 - 1 / settings.worker_memory


def _pool_keep(settings: FusionSettings) -> float:
    return 1 - 1 / (POOL_MEMORY_IN_WORKERS * settings.worker_memory)
