from pathlib import Path

import numpy as np
import pytest
from scipy.special import softmax

from cdnas.errors import CdnasError
from cdnas.models.examples import Example
from cdnas.models.fitting import balanced_weights, calibrate, confusion, fit_calibrated
from cdnas.models.folds import make_folds


def examples(labels, events=None, groups=None):
    return [
        Example(Path(), str(n), label, events[n] if events else "one", groups[n] if groups else None)
        for n, label in enumerate(labels)
    ]


@pytest.mark.parametrize("event_count", [1, 3])
def test_folds_test_each_photo_once_and_never_on_a_copy(event_count):
    events, groups = [str(n * event_count // 60) for n in range(60)], [str(n % 45) for n in range(60)]
    folds, by_event = make_folds(examples([0, 1, 2] * 20, events, groups), 5, 0)
    assert by_event == (event_count > 1)
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(60))
    for fold in folds:
        for kind in [groups, events] if by_event else [groups]:
            assert not {kind[n] for n in fold.train} & {kind[n] for n in fold.test}


def test_events_are_mixed_when_one_holds_all_of_a_label():
    assert not make_folds(examples([0, 1, 2] * 5 + [0, 2] * 5, ["a"] * 15 + ["b"] * 10), 5, 0)[1]


def test_too_few_photos_of_a_label_are_counted():
    with pytest.raises(CdnasError, match="5 none, 1 mild, 5 severe"):
        make_folds(examples([0, 2] * 5 + [1]), 5, 0)


def test_weights_even_out_labels_and_events():
    labels, events = np.tile([0, 0, 0, 1, 2], 100), np.repeat([0, 1], [400, 100])
    weights = balanced_weights(labels, events)
    assert np.bincount(labels, weights) == pytest.approx([500 / 3] * 3)
    assert np.bincount(events, weights) == pytest.approx([250] * 2)


def test_calibration_recovers_a_known_temperature():
    random = np.random.default_rng(0)
    logits = random.normal(size=(20_000, 3))
    labels = (logits + random.gumbel(size=logits.shape)).argmax(axis=1)
    assert calibrate(2 * logits, labels)[0] == pytest.approx(0.5, abs=0.02)


def test_a_head_approaches_the_posterior_under_equal_priors():
    random = np.random.default_rng(0)
    labels = random.choice(3, 4000, p=[0.7, 0.1, 0.2])
    features = (1.5 * np.eye(3)[labels] + random.normal(size=(4000, 3))).astype(np.float32)
    folds, _ = make_folds(examples(labels), 3, 0)
    fitted = fit_calibrated(features, [(fold, features) for fold in folds], labels, np.zeros(4000, int))
    assert np.abs(fitted.head.probabilities(features) - softmax(1.5 * features, axis=1)).mean() < 0.02


def test_held_out_answers_show_no_skill_on_noise_that_the_head_memorizes():
    labels, features = np.arange(150) % 3, np.random.default_rng(0).normal(size=(150, 1000)).astype(np.float32)
    folds, _ = make_folds(examples(labels), 3, 0)
    fitted = fit_calibrated(features, [(fold, features) for fold in folds], labels, np.zeros(150, int))
    assert (fitted.head.probabilities(features).argmax(axis=1) == labels).mean() > 0.9
    assert (fitted.held_out.argmax(axis=1) == labels).mean() < 0.45


def test_confusion_rows_are_truths():
    assert confusion(np.array([0, 0, 1]), np.array([2, 2, 1]))[0] == pytest.approx([0.2, 0.2, 0.6])
