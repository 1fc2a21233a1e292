"""Cross-validation folds that test on other events, and never on a copy of a training photo."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import DisjointSet
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold

from cdnas.errors import CdnasError
from cdnas.labels import LABELS
from cdnas.models.examples import Example

Indices = NDArray[np.intp]
MIN_PER_LABEL = 3
_MIN_TRAINING_SHARE = 0.25


@dataclass(frozen=True)
class Fold:
    train: Indices
    test: Indices


def make_folds(
    examples: Sequence[Example], most: int, seed: int, classes: Sequence[str] = LABELS
) -> tuple[list[Fold], bool]:
    """Folds that test each example once, and whether they hold out whole events."""
    labels = np.array([example.label for example in examples])
    events = np.array([example.event for example in examples])
    copies = copy_groups(examples)
    distinct = [len(set(copies[labels == label])) for label in range(len(classes))]
    if min(distinct) < MIN_PER_LABEL:
        found = ", ".join(f"{count} {label}" for label, count in zip(classes, distinct, strict=True))
        raise CdnasError(f"training needs at least {MIN_PER_LABEL} different photos of each label, and found {found}")

    def teach_every_label(folds: list[Fold]) -> bool:
        return all(len(set(labels[fold.train])) == len(classes) for fold in folds)

    if len(set(events)) > 1:
        splits = GroupKFold(min(most, len(set(events)))).split(labels, groups=events)
        folds = [Fold(train[~np.isin(copies[train], copies[test])], test) for train, test in splits]
        if teach_every_label(folds) and min(len(fold.train) for fold in folds) >= _MIN_TRAINING_SHARE * len(labels):
            return folds, True
    splitter = StratifiedGroupKFold(min(most, *distinct), shuffle=True, random_state=seed)
    folds = [Fold(train, test) for train, test in splitter.split(labels, labels, copies) if len(test)]
    if not teach_every_label(folds):
        raise CdnasError("one label has too few photos to cross-validate; add more, or raise training.folds")
    return folds, False


def copy_groups(examples: Sequence[Example]) -> Indices:
    """The same number for examples that are linked by equal files or by `duplicate_group`."""
    groups = DisjointSet(range(len(examples)))
    first: dict[tuple[str, str], int] = {}
    for index, example in enumerate(examples):
        groups.merge(index, first.setdefault(("file", example.digest), index))
        if example.duplicate_group:
            groups.merge(index, first.setdefault(("group", example.duplicate_group), index))
    return np.array([groups[index] for index in range(len(examples))], np.intp)
