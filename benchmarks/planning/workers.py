"""Worker selection beside uniform sampling and plain median elimination, on the same budget."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from benchmarks.pages import publish, table
from benchmarks.real_votes import CROWD
from cdnas.crowd.workers import Course, Experience, GoldAnswer, standing
from cdnas.crowd.workers.estimation import learning_curve
from cdnas.crowd.workers.history import read_history
from cdnas.tables import read_table

PAGE = "selecting-workers.md"
SURVEYS = {"worker_training_rw1": (7, 0.798), "worker_training_rw2": (9, 0.961)}
TIE_BREAKS = 200
POOLS = 100
# The means and spreads of the paper's three past domains and its new one.
MEANS, SPREADS = np.array([0.70, 0.88, 0.58, 0.55]), np.array([0.22, 0.10, 0.25, 0.17])


@dataclass(frozen=True)
class Pool:
    correct: np.ndarray
    """By worker and gold question."""
    history: list[Experience]
    worth: np.ndarray
    """Each worker's accuracy on the real work, which no method sees."""
    keep: int
    budget: int

    def course(self, seed: int) -> Course:
        workers, questions = ([str(each) for each in range(size)] for size in self.correct.shape)
        return Course(workers, questions, self.keep, self.budget, classes=2, seed=seed)

    def selected(self, seed: int, with_history: bool = True) -> float:
        answers = [GoldAnswer(str(row), str(column), right) for (row, column), right in np.ndenumerate(self.correct)]
        roster = standing(self.course(seed), answers, self.history if with_history else []).roster
        return self.worth[[int(worker) for worker in roster.workers]].mean()

    def uniform(self, seed: int) -> float:
        right = self.correct[:, : self.budget // len(self.correct)].sum(axis=1)
        return self.worth[_best(right, self.keep, np.random.default_rng(seed))].mean()

    def median_elimination(self, seed: int) -> float:
        rng, left = np.random.default_rng(seed), np.arange(len(self.correct))
        for questions in self.course(seed).schedule():
            right = self.correct[np.ix_(left, [int(each) for each in questions])].sum(axis=1)
            left = left[_best(right, max(self.keep, -(-len(left) // 2)), rng)]
        return self.worth[left].mean()

    def results(self, seed: int) -> list[float]:
        methods = [self.uniform(seed), self.median_elimination(seed), self.selected(seed, False), self.selected(seed)]
        return [self.worth.mean(), *methods, np.sort(self.worth)[-self.keep :].mean()]


def _best(scores: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    return np.argsort(-(scores + rng.random(len(scores)) / 2))[:count]


def survey(name: str) -> Pool:
    """Selection sees the learning answers of batches 1 to 3, and is scored on the working answers of 2 and 3."""
    learning, working = defaultdict(list), defaultdict(list)
    for row in read_table(CROWD / name / "target.csv"):
        worker, batch = row.integer("worker"), row.integer("batch")
        if row.text("kind") == "learning" and batch <= 3:
            learning[worker].append(row.integer("correct"))
        elif row.text("kind") == "working" and batch in (2, 3):
            working[worker].append(row.integer("correct"))
    correct, worth = (np.array([each[worker] for worker in range(len(each))]) for each in (learning, working))
    history = read_history(CROWD / name / "history.csv")
    return Pool(correct, history, worth.mean(axis=1), SURVEYS[name][0], 2 * 10 * len(correct))


def made_up(size: int, seed: int) -> Pool:
    """Accuracies are correlated normals. In the new domain that is the accuracy after 20 questions, on LGE's curve."""
    rng, rounds = np.random.default_rng([size, seed]), int(np.ceil(np.log2(size / 5)))
    loadings = np.sqrt(rng.random(4))
    skill = loadings * rng.normal(size=(size, 1)) + np.sqrt(1 - loadings**2) * rng.normal(size=(size, 4))
    accuracies = np.clip(MEANS + SPREADS * skill, 0.02, 0.98)
    history = [
        Experience(str(worker), str(domain), rng.binomial(20, accuracy) / 20, 20)
        for (worker, domain), accuracy in np.ndenumerate(accuracies[:, :3])
    ]
    rates = np.log(accuracies[:, 3:] / (1 - accuracies[:, 3:])) / np.log(21)
    chances = learning_curve(rates, np.arange(20 * (2**rounds - 1)), 0.5)
    return Pool(rng.random(chances.shape) < chances, history, chances[:, -1], 5, rounds * 20 * size)


def workers(write: bool) -> None:
    methods = ["Random", "Uniform sampling", "Median elimination", "cdnas, no history", "cdnas", "Best possible"]
    rows = []
    for name, (_, published) in SURVEYS.items():
        pool = survey(name)
        rows.append([f"`{name}`", *np.mean([pool.results(seed) for seed in range(TIE_BREAKS)], axis=0), published])
    publish(PAGE, "surveys", table(["Survey", *methods, "Published"], rows), write)
    rows = []
    for size in (40, 50, 80, 160):
        results = np.array([made_up(size, seed).results(seed) for seed in range(POOLS)])
        lead = results[:, 4] - results[:, 2]
        rows.append([size, *results.mean(axis=0), f"{lead.mean():+.3f} ± {2 * lead.std(ddof=1) / POOLS**0.5:.3f}"])
    publish(PAGE, "pools", table(["Workers", *methods, "Lead over median elimination"], rows), write)
