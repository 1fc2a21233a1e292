from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from cdnas.crowd.budget.allocation import VOTE_COUNTS, Curve
from cdnas.crowd.budget.pilot import Pilot
from cdnas.crowd.budget.predictor import Features, score, votes_for
from cdnas.crowd.budget.training import held_out_votes, train
from cdnas.fusion.embedding import pack
from cdnas.labels import LABELS
from cdnas.settings.plans import BudgetPlan
from cdnas.tables import VoteRow


@given(st.lists(st.floats(0, 1) | st.sampled_from([0, 0.5, 4 / 7, 1]), min_size=1, max_size=5))
def test_buoca_equals_exhaustive_search_at_every_budget(chances):
    accuracy = {votes: binom.sf(votes // 2, votes, chances) for votes in VOTE_COUNTS}

    def mean_accuracy(allocation):
        return sum(accuracy[votes][item] for item, votes in enumerate(allocation)) / len(chances)

    every = [(sum(each), mean_accuracy(each)) for each in product(VOTE_COUNTS, repeat=len(chances))]
    curve = Curve.of(np.array(chances, dtype=float))
    for budget in range(len(chances), 7 * len(chances) + 3):
        best, allocation = max(value for spent, value in every if spent <= budget), curve.allocation(budget)
        assert allocation.sum() <= budget
        assert mean_accuracy(allocation) == pytest.approx(best, abs=1e-12)
        assert curve.accuracy(budget) == pytest.approx(best, abs=1e-12)


def test_a_budget_below_one_vote_each_is_refused():
    with pytest.raises(ValueError, match="at least"):
        Curve.of(np.array([0.8, 0.9])).allocation(1)


def test_replay_averages_over_ties_and_skips_unsure():
    votes = [VoteRow("a", None, label) for label in ("unsure", "mild", "none", "severe", "none", "none")]
    pilot = Pilot.of([*votes, VoteRow("no truth", None, "none")], {"a": "none"})
    assert [pilot.replay([votes]) for votes in (1, 3, 5)] == [0, 1 / 3, 1]


def pilot_where_the_embedding_shows_difficulty(count=200):
    rng = np.random.default_rng(0)
    hard = rng.random(count) < 0.4
    embeddings = pack([(rng.normal(size=(count, 32)) + np.outer(hard, rng.normal(size=32))).astype(np.float32)])
    photos = [Features(LABELS, rng.dirichlet([1] * 3, 2), embedding[:32], "m") for embedding in embeddings]
    return photos, rng.binomial(7, np.where(hard, 0.7, 0.99)) / 7, hard


def test_the_predictor_spends_its_budget_on_unseen_hard_photos():
    photos, chances, hard = pilot_where_the_embedding_shows_difficulty()
    votes = held_out_votes(photos, chances, 3)
    assert set(votes) <= set(VOTE_COUNTS)
    assert votes.mean() == pytest.approx(3, abs=0.3)
    assert votes[hard].mean() > 2 * votes[~hard].mean()


@pytest.mark.parametrize("aim", [1, 1.5, 3.5, 7])
def test_a_stored_plan_keeps_within_its_aim_on_the_pilot(aim):
    photos, chances, _ = pilot_where_the_embedding_shows_difficulty()
    plan = BudgetPlan.model_validate_json(train(photos, chances, aim).model_dump_json())
    assert np.mean([votes_for(plan, photo) for photo in photos]) == pytest.approx(plan.votes_per_photo, abs=1e-3)
    assert 0.8 * aim <= plan.votes_per_photo <= aim


def test_another_models_embedding_is_ignored():
    photos, chances, _ = pilot_where_the_embedding_shows_difficulty()
    plan, photo = train(photos, chances, 3), photos[0]
    without = score(plan, Features(LABELS, photo.scores))
    assert score(plan, Features(LABELS, photo.scores, photo.embedding, "other")) == without != score(plan, photo)


def test_a_crowd_that_is_never_wrong_gets_one_vote():
    photos, chances, _ = pilot_where_the_embedding_shows_difficulty(30)
    plan = train(photos, np.ones_like(chances), 3.5)
    assert {votes_for(plan, photo) for photo in photos} == {1}
