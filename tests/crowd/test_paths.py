from itertools import product

import numpy as np
import pytest

from benchmarks.planning.paths import log_losses, optimal, pools, simulate, small_case
from cdnas.crowd.paths.information import Information
from cdnas.crowd.paths.model import PathModel
from cdnas.crowd.paths.planner import Planner

CORRELATED = pools((0.7, 0.8, 0.9), (0.7, 0.75, 0.8))


def random_model(seed, classes=3):
    rng = np.random.default_rng(seed)
    return PathModel(rng.dirichlet([2] * classes), *rng.dirichlet([1] * classes, (2, 2, classes)))


def enumerated_joint(model, votes):
    """p(y, votes), summed over every value of every latent variable. `votes` holds (pool, label) pairs."""
    joint = np.zeros(3)
    for truth, *views in product(range(3), repeat=3):
        chance = model.prior[truth] * np.prod([model.paths[pool, truth, view] for pool, view in enumerate(views)])
        joint[truth] += chance * np.prod([model.confusions[pool, views[pool], label] for pool, label in votes])
    return joint


@pytest.mark.parametrize("seed", range(10))
def test_inference_equals_enumeration(seed):
    model, rng = random_model(seed), np.random.default_rng(seed)
    votes, counts = list(zip(rng.integers(2, size=seed), rng.integers(3, size=seed), strict=True)), np.zeros((1, 2, 3))
    for pool, label in votes:
        counts[0, pool, label] += 1
    joint = enumerated_joint(model, votes)
    assert model.posteriors(counts)[0] == pytest.approx(joint / joint.sum())


@pytest.mark.parametrize("plan", [(0, 0), (1, 0), (2, 1), (1, 3)])
def test_information_gain_equals_enumeration(plan):
    model, asked = random_model(sum(plan)), [0] * plan[0] + [1] * plan[1]
    answers = product(range(3), repeat=len(asked))
    joint = np.array([enumerated_joint(model, list(zip(asked, labels, strict=True))) for labels in answers])
    mutual = (joint * np.log2(joint / joint.sum(axis=1, keepdims=True) / model.prior)).sum()
    assert Information(model).exact(plan) == pytest.approx(mutual, abs=1e-12)


def test_sampling_agrees_with_enumeration():
    information = Information(CORRELATED)
    assert information.sampled((5, 0, 4)) == pytest.approx(information.exact((5, 0, 4)), abs=0.01)


@pytest.mark.parametrize("seed", range(25))
def test_the_greedy_plan_is_affordable_and_near_the_optimum(seed):
    planner = small_case(seed)
    plan = planner.greedy()
    assert planner.cost(plan) <= planner.budget
    assert planner.information.exact(plan) >= 0.95 * planner.information.exact(optimal(planner))
    assert np.bincount(planner.order(plan), minlength=len(plan)).tolist() == list(plan)


def test_cheap_votes_do_not_crowd_out_a_better_one():
    assert Planner(Information(pools((0.7, 0.99), (0.9, 0.99))), [1, 10], 10, 7).greedy() == (0, 1)


def test_a_free_pool_stops_at_its_limit():
    assert Planner(Information(CORRELATED), [0, 1, 5], 1, 4).greedy() == (4, 1, 0)


def test_em_recovers_the_model():
    fitted = PathModel.fit(*simulate(CORRELATED, 4000, 5, seed=0))
    assert np.abs(fitted.paths - CORRELATED.paths).max() < 0.05
    assert np.abs(fitted.confusions - CORRELATED.confusions).max() < 0.03


def test_with_correlated_pools_the_log_loss_is_below_naive_bayes():
    naive, with_truth, without_truth = log_losses(CORRELATED, seed=0)
    assert max(with_truth, without_truth) < 0.8 * naive
