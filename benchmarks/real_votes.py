"""`cdnas fuse` on real people's votes, beside majority vote and crowd-kit's batch Dawid-Skene."""

import csv
import subprocess
import sys
from collections import Counter, defaultdict

import numpy as np

from benchmarks.unseen_events import SHARED
from cdnas.evaluation.metrics import calibration_error
from cdnas.tables import read_scores, read_truth, read_votes

CROWD = SHARED / "data" / "crowd"
VOTE_SETS = ("web", "adult", "dog", "cf", "labelme", "music", "rte", "bird")


def accuracy(name: str, labels: dict[str, str]) -> float:
    return float(np.mean([labels[task] == label for task, label in read_truth(CROWD / name / "truth.csv").items()]))


def fused(name: str, *options: str) -> tuple[float, float]:
    """The accuracy and calibration error of the command itself, with the set's networks if it has any."""
    scores = [part for path in sorted((CROWD / name).glob("scores_*.csv")) for part in ("--scores", path)]
    command = [sys.executable, "-m", "cdnas", "fuse", CROWD / name / "votes.csv", *scores, *options]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    truth = read_truth(CROWD / name / "truth.csv")
    rows = [row for row in csv.DictReader(printed.splitlines()) if row["task"] in truth]
    right = np.array([row["label"] == truth[row["task"]] for row in rows], dtype=float)
    return right.sum() / len(truth), calibration_error([float(row["confidence"]) for row in rows], right)


def majority_vote(name: str, most: int | None = None) -> float:
    """The accuracy of the first `most` votes, averaged over tie-breaks."""
    votes = defaultdict(list)
    for vote in read_votes(CROWD / name / "votes.csv"):
        votes[vote.task].append(vote.label)
    chances = []
    for task, label in read_truth(CROWD / name / "truth.csv").items():
        counts = Counter(votes[task][:most])
        winners = [each for each, count in counts.items() if count == max(counts.values())]
        chances.append((label in winners) / len(winners))
    return float(np.mean(chances))


def dawid_skene(name: str) -> float:
    import pandas
    from crowdkit.aggregation import DawidSkene

    votes = pandas.read_csv(CROWD / name / "votes.csv", dtype=object)
    return accuracy(name, DawidSkene(n_iter=100).fit_predict(votes).to_dict())


def best_network(name: str) -> float:
    tables = [read_scores(path) for path in (CROWD / name).glob("scores_*.csv")]
    return max(
        accuracy(name, {task: table.classes[np.argmax(row)] for task, row in table.probabilities.items()})
        for table in tables
    )
