import json
from fractions import Fraction

import PIL.Image
import pytest

from cdnas.demo.island import draw_photos
from cdnas.evaluation.metrics import Predictions, measure
from cdnas.evaluation.trial import PAPER, Trial
from cdnas.settings import EventSettings, changed, load_settings
from cdnas.tables import VoteRow
from tests.support import ROOT
from tests.synthetic import EVENT, settings, stream


def test_metrics_of_a_case_worked_by_hand():
    found = measure(
        Predictions(["none", "none", "severe", "severe"], ["none", "mild", "severe", "none"], [0.95, 0.95, 0.55, 0.55])
    )
    assert found.f1_per_class == pytest.approx({"none": 0.5, "mild": 0, "severe": 2 / 3})
    assert (found.f1_weighted, found.f1_macro) == pytest.approx((7 / 12, 7 / 18))
    assert (found.kappa, found.severe_recall, found.calibration_error) == pytest.approx((0.2, 0.5, 0.25))
    assert found.confusion == [[1, 1, 0], [0, 0, 0], [1, 0, 1]]


def test_one_class_gives_numbers_and_no_severe_recall():
    found = measure(Predictions(["none"], ["none"], [1.0]))
    assert (found.kappa, found.severe_recall, found.calibration_error) == (0, None, 0)


def test_the_truth_does_not_change_the_pipelines_labels():
    made = stream(80)
    truth = {(EVENT, photo): label for photo, label in made.truth.items()}
    honest, lied_to = (Trial(made.photos, each, made.votes) for each in (truth, dict.fromkeys(truth, "mild")))
    assert honest.pipeline(settings()).labels == lied_to.pipeline(settings()).labels


def test_the_crowd_alone_spends_the_same_budget():
    photos = stream(4).photos
    votes = [VoteRow(f"p{at}", None, label) for at in range(4) for label in ("mild", "severe", "severe")]
    trial = Trial(photos, {(EVENT, photo.id): "severe" for photo in photos}, votes)
    assert trial.crowd_alone(Fraction(3)).labels == ["severe"] * 4
    half = trial.crowd_alone(Fraction(1, 2))
    assert (half.labels, half.votes_per_photo) == (["none", "mild", "mild", "mild"], 0.5)


def test_the_select_baseline_is_the_papers_config():
    assert load_settings(ROOT / "config" / "paper.toml").for_event() == changed(EventSettings(), PAPER)


def test_the_command_reports_baselines_sweeps_and_plots(cli, tmp_path):
    rows = "".join(f"{row.path},{row.label}\n" for row in draw_photos(tmp_path / "photos", 12))
    (manifest := tmp_path / "manifest.csv").write_text(f"path,label\n{rows}missing.jpg,mild\n")
    sweeps = ["--sweep", "window.size=5,10", "--sweep", "crowd.beta=0,1/3"]
    finished = cli("evaluate", manifest, "--simulate", "--json", "--out", tmp_path / "report", *sweeps)
    report = json.loads(finished.out)
    assert (report["photos"], report["crowd"], report["trained_on"]) == (12, "simulated", 0)
    assert {"lite0:final", "mean of the candidates", "select", "crowd alone"} <= report["baselines"].keys()
    assert [point["metrics"]["votes_per_photo"] > 0 for point in report["sweep"]] == [False, True, False, True]
    assert [PIL.Image.open(plot).format for plot in report["plots"]] == ["PNG"] * 4
    assert "missing.jpg" in finished.err


def test_figures_on_training_photos_come_with_a_warning(cli, shared, tmp_path):
    photo = shared / "data" / "photos" / "images" / "p0274.jpg"
    (manifest := tmp_path / "manifest.csv").write_text(f"path,label\n{photo},severe\n")
    finished = cli("evaluate", manifest, "--out", tmp_path / "report")
    assert "mean of the candidates" in finished.out
    assert "trained on 1 of these photos" in finished.err


@pytest.mark.parametrize(
    ("manifest", "options", "cause"),
    [
        ("path\na.jpg\n", [], "has no labels"),
        ("path,label\na.jpg,mild\n", ["--sweep", "window.size"], "key=value,value"),
        ("path,label\na.jpg,mild\n", ["--sweep", "window.size=40,0"], "window.size"),
    ],
)
def test_mistakes_are_reported_before_any_scoring(cli, tmp_path, manifest, options, cause):
    (tmp_path / "manifest.csv").write_text(manifest)
    finished = cli("evaluate", tmp_path / "manifest.csv", "--out", tmp_path / "report", *options)
    assert finished.code == 1
    assert cause in finished.err
