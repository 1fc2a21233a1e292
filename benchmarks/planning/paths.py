"""Access path planning on made-up pools: the greedy plan beside others, and the model beside naive Bayes."""

from itertools import product

import numpy as np

from benchmarks.pages import publish, table
from cdnas.crowd.paths.information import Information, Votes, draw
from cdnas.crowd.paths.model import UNKNOWN, PathModel
from cdnas.crowd.paths.planner import Planner
from cdnas.fusion.arrays import normalized, softmax
from cdnas.fusion.recursive_em import symmetric_confusion

PAGE = "planning-pools.md"
CASES = 300


def pools(path_accuracies, worker_accuracies, prior=(0.45, 0.2, 0.35)) -> PathModel:
    matrices = [[symmetric_confusion(each, len(prior)) for each in row] for row in (path_accuracies, worker_accuracies)]
    return PathModel(np.array(prior), *np.array(matrices))


def small_case(seed: int) -> Planner:
    rng = np.random.default_rng(seed)
    count, classes = rng.integers(2, 5), rng.integers(2, 4)
    model = pools(rng.uniform(0.6, 0.98, count), rng.uniform(0.6, 0.98, count), rng.dirichlet([5] * classes))
    return Planner(Information(model), rng.integers(1, 7, count).tolist(), int(rng.integers(6, 15)), most_per_pool=5)


def optimal(planner: Planner) -> Votes:
    plans = product(range(planner.most_per_pool + 1), repeat=len(planner.prices))
    return max((plan for plan in plans if planner.cost(plan) <= planner.budget), key=planner.information.exact)


def simulate(model: PathModel, items: int, votes: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The counts and the truth, with this many votes from each pool."""
    rng = np.random.default_rng(seed)
    truth = rng.choice(len(model.prior), items, p=model.prior)
    counts = [
        rng.multinomial(votes, confusion[draw(rng, path[truth])])
        for path, confusion in zip(model.paths, model.confusions, strict=True)
    ]
    return np.stack(counts, axis=1).astype(float), truth


def log_losses(model: PathModel, seed: int) -> list[float]:
    """On new items: naive Bayes with one matrix per pool, the model, and the model learned without any truth."""
    (counts, truth), (new_counts, new_truth) = simulate(model, 500, 5, seed), simulate(model, 5000, 5, seed + 1000)
    known = np.eye(len(model.prior))[truth]
    confusions = normalized(np.einsum("iy,ipx->pyx", known, counts) + 1)
    naive = softmax(np.log(known.mean(axis=0)) + np.einsum("ipx,pyx->iy", new_counts, np.log(confusions)))
    fitted = [PathModel.fit(counts, each).posteriors(new_counts) for each in (truth, np.full_like(truth, UNKNOWN))]
    return [-np.log(each[np.arange(len(each)), new_truth]).mean() for each in (naive, *fitted)]


def _shares_of_optimal(seed: int) -> list[float]:
    planner, rng = small_case(seed), np.random.default_rng(seed)
    plans = planner.greedy(), planner.equal(), planner.best_pool(), planner.fill(lambda _, pools: rng.choice(pools))
    best = planner.information.exact(optimal(planner))
    return [planner.information.exact(plan) / best for plan in plans]


def paths(write: bool) -> bool:
    shares = np.array([_shares_of_optimal(seed) for seed in range(CASES)])
    rows = zip(("Greedy", "Equal", "Best pool", "Random"), shares.mean(axis=0), shares.min(axis=0), strict=True)
    publish(PAGE, "plans", table(["Plan", "Mean share of the optimal gain", "Worst case"], rows), write)
    crowds = {"0.70, 0.80, 0.90": (0.7, 0.8, 0.9), "0.85, 0.90, 0.95": (0.85, 0.9, 0.95), "1: independent": (1, 1, 1)}
    losses = [
        [name, *np.mean([log_losses(pools(accuracies, (0.7, 0.75, 0.8)), seed) for seed in range(10)], axis=0)]
        for name, accuracies in crowds.items()
    ]
    headings = ["Each pool as a whole is right", "Naive Bayes", "Access paths", "Access paths, learned without truth"]
    publish(PAGE, "log-loss", table(headings, losses), write)
    return bool(shares[:, 0].min() >= 0.95 and all(row[2] < row[1] for row in losses[:2]))
