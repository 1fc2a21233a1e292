from random import Random

import pytest

from benchmarks.filter_pictures import LOOKALIKES, saved, screenshot
from cdnas.messages import Image
from cdnas.models.folder import Model
from cdnas.models.scorer import Scorer
from cdnas.settings import Settings, load_settings

TRUNKS = 'training.trunks=[{architecture="tf_efficientnet_lite0", size=32, cuts=["blocks.1", "blocks.2"]}]'


@pytest.fixture
def train(cli, class_folders, tmp_path):
    """Trains on the noise pictures, and on one unlabelled screenshot per given value of `informative`."""

    def run(*values):
        rows = [f"{path},{path.parent.name},informative" for path in class_folders.glob("*/*.png")]
        for seed, value in enumerate(values):
            screenshot(Random(seed)).save(tmp_path / f"{seed}.jpg")
            rows.append(f"{seed}.jpg,,{value}")
        (tmp_path / "m.csv").write_text("\n".join(["path,label,informative", *rows]))
        return cli("train", tmp_path / "m.csv", "--out", tmp_path, "--set", TRUNKS, "--set", "training.folds=2")

    return run


def test_the_informative_column_trains_a_relevance_head(train, class_folders, tmp_path):
    assert "6 of 6 unrelated and 0 of 8 severe" in train("not_informative", "No", "0", "FALSE", "0.0", "n", "").out
    scorer = Scorer(load_settings(overrides=[f"models.path={tmp_path}"]))
    files = saved(screenshot(Random(99))), (class_folders / "mild/0.png").read_bytes()
    junk, photo = scorer.score([Image(id="a", data=data) for data in files])
    assert junk.relevance < 0.1 < 0.9 < photo.relevance


def test_too_few_unrelated_pictures_give_a_model_without_the_head(train, tmp_path, caplog):
    assert "found 1 not informative" in train("no").err + caplog.text
    assert Model.load(tmp_path).index.relevance is None


def test_an_unknown_value_names_its_photo(train):
    assert "'0.jpg' has 'maybe' in the column informative" in train("maybe").err


@pytest.mark.parametrize(("kind", "relevant"), [("Drawn demo scenes", True), ("Text screenshots from one app", False)])
def test_the_starter_passes_demo_scenes_and_holds_back_screenshots(starter, kind, relevant):
    entries = starter.score([Image(id="a", data=saved(LOOKALIKES[kind](Random(seed)))) for seed in range(6)])
    assert {entry.relevance >= Settings().filters.min_relevance for entry in entries} == {relevant}
    assert len({entry.fingerprint for entry in entries}) == 6
