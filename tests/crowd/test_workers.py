import numpy as np
import pytest
from scipy.stats import binom, multivariate_normal

from cdnas.crowd.workers import Course, Experience, GoldAnswer, estimation, standing
from cdnas.errors import CdnasError

SKILLS = {f"w{number:02}": 0.3 + 0.033 * number for number in range(20)}
QUESTIONS = [f"q{number}" for number in range(200)]
COURSE = Course(list(SKILLS), QUESTIONS, keep=3, budget=1200)


def answer(now, seed=0):
    rng = np.random.default_rng([seed, now.round])
    owed = now.next_questions.items()
    return [GoldAnswer(worker, each, rng.random() < SKILLS[worker]) for worker, left in owed for each in left]


def test_the_rounds_halve_the_workers_share_the_budget_and_find_the_best():
    answers, sizes = [], []
    while not (now := standing(COURSE, answers)).roster:
        sizes.append((now.round, len(now.next_questions), len(answer(now))))
        answers += answer(now)
    assert sizes == [(1, 20, 400), (2, 10, 400), (3, 5, 400)]
    assert len({(each.worker, each.question) for each in answers}) == len(answers)
    assert len(now.roster.workers) == 3
    assert set(now.roster.workers) | set(now.out) == set(SKILLS)
    assert min(SKILLS[worker] for worker in now.roster.workers) > 0.8
    assert all(abs(member.accuracy - SKILLS[worker]) < 0.1 for worker, member in now.roster.workers.items())


def test_a_round_waits_for_everyone_but_the_absent():
    answers = [each for each in answer(standing(COURSE, [])) if (each.worker, each.question) != ("w19", "q7")]
    waiting = standing(COURSE, answers)
    assert (waiting.round, waiting.next_questions["w19"], waiting.next_questions["w00"]) == (1, ["q7"], [])
    moved_on = standing(COURSE, answers, absent={"w19"})
    assert (moved_on.round, moved_on.out["w19"], len(moved_on.next_questions)) == (2, 1, 10)


def test_answering_again_after_seeing_the_answer_changes_nothing():
    answers = answer(standing(COURSE, []))
    again = [GoldAnswer("w00", question, True) for question in QUESTIONS[:20]]
    assert standing(COURSE, answers + again) == standing(COURSE, answers)


def test_history_separates_equal_scores_and_may_be_missing():
    course = Course(["good", "new", "poor"], QUESTIONS, keep=2, budget=30)
    answers = [GoldAnswer(worker, f"q{number}", number < 7) for worker in course.workers for number in range(10)]
    history = [Experience("good", "flood", 0.95, 50), Experience("poor", "flood", 0.5, 50)]
    now = standing(course, answers, [*history, Experience("stranger", "fire", 1, 9), Experience("new", "fire", 0, 0)])
    assert now.estimates["good"] > now.estimates["new"] > now.estimates["poor"]
    assert now.out == {"poor": 1}


def test_the_e_step_equals_integration_over_both_domains():
    mean, covariance = np.array([0.6, 0.7]), np.array([[0.02, 0.012], [0.012, 0.03]])
    grid = np.stack(np.meshgrid(np.linspace(-0.5, 1.8, 400), estimation.ACCURACIES), axis=-1).reshape(-1, 2)
    weights = multivariate_normal(mean, covariance).pdf(grid) * binom.pmf(4, 10, grid[:, 1])
    weights *= np.exp(-100 * (grid[:, 0] - 0.9) ** 2 / 2)
    log_likelihoods = binom.logpmf(4, 10, estimation.ACCURACIES)[None]
    means, covariances = estimation._e_step(
        mean, covariance, np.array([[0.9, 0.4]]), np.array([[100, 0]]), log_likelihoods
    )
    assert means[0] == pytest.approx(np.average(grid, axis=0, weights=weights))
    assert covariances[0] == pytest.approx(np.cov(grid.T, aweights=weights, ddof=0))


def test_lge_reads_the_workers_curve_at_the_end_of_training():
    halfway = 1 / (1 + np.exp(-(0.6 * np.log(np.array([[5, 20]]) + 1) - np.log(2))))
    at_the_end = 1 / (1 + np.exp(-(0.6 * np.log(31) - np.log(2))))
    assert estimation.trained_accuracy(halfway, np.array([10.0, 20.0]), 1 / 3) == pytest.approx([at_the_end], abs=1e-3)


def test_the_default_budget_shrinks_to_the_questions_there_are():
    assert [len(each) for each in Course(list(SKILLS), QUESTIONS, keep=3).schedule()] == [10, 20, 40]
    assert [len(each) for each in Course(list(SKILLS), QUESTIONS[:21], keep=3).schedule()] == [3, 6, 12]
    assert [len(each) for each in Course(["alone"], QUESTIONS, keep=3).schedule()] == [10]


@pytest.mark.parametrize(
    ("terms", "complaint"),
    [
        ({"budget": 59}, "at least 60"),
        ({"questions": QUESTIONS[:6]}, "need 7 gold questions"),
        ({"workers": ["a", "a"]}, "no repeats"),
        ({"keep": 0}, "1 to 500"),
    ],
)
def test_impossible_terms_are_refused(terms, complaint):
    with pytest.raises(CdnasError, match=complaint):
        Course(**{"workers": list(SKILLS), "questions": QUESTIONS, "keep": 3} | terms).schedule()
