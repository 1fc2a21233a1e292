import shutil

import numpy as np
import pytest
import safetensors.torch
import timm
import torch

from cdnas.errors import CdnasError
from cdnas.labels import LABELS
from cdnas.messages import Image
from cdnas.models import training
from cdnas.models.folder import Model, trained_on
from cdnas.models.runtimes.pytorch import TorchRuntime
from cdnas.models.scorer import Scorer
from cdnas.models.trunks import Trunk, new_trunk
from cdnas.settings import load_settings
from cdnas.settings.scoring import TrunkSettings
from tests.support import ROOT

LITE = 'architecture="tf_efficientnet_lite0", size=32, cuts=["blocks.1", "blocks.2"]'


def trunks(*tables):
    return "--set", f"training.trunks=[{', '.join('{' + table + '}' for table in tables)}]", "--set", "training.folds=2"


def accuracy(model, class_folders):
    paths = sorted(class_folders.glob("*/*.png"))
    scorer = Scorer(load_settings(overrides=[f"models.path={model}"]), trust_paths=True)
    results = scorer.score([Image(id=path.parent.name, path=str(path)) for path in paths])
    return np.mean([LABELS[np.argmax(row)] == result.id for result in results for row in result.probabilities])


@pytest.fixture
def weights(tmp_path):
    """Random weights of a tiny network, as a training checkpoint."""
    torch.manual_seed(0)
    state = timm.create_model("test_convnext").state_dict()
    torch.save({"state_dict": {f"module.{name}": tensor for name, tensor in state.items()}}, tmp_path / "tiny.pth")
    return tmp_path / "tiny.pth"


def test_a_folder_per_class_trains_a_working_model(cli, class_folders, tmp_path, monkeypatch):
    out = tmp_path / "model"
    assert cli("train", class_folders, "--out", out, "--terms", "Drawn noise.", *trunks(LITE)).code == 0
    assert {path.name for path in out.iterdir()} == {"README.md", "heads.safetensors", "model.json"}
    assert "Drawn noise." in (out / "README.md").read_text()
    assert accuracy(out, class_folders) == 1
    assert trained_on(out, [class_folders / "mild/0.png", out / "README.md", tmp_path / "gone"]) == 1
    first = Model.load(out).committee()
    assert np.diagonal(first.confusions, axis1=1, axis2=2).min() > 0.5

    monkeypatch.delattr(TorchRuntime, "run")  # the cache has every feature
    assert cli("train", class_folders, "--out", out, *trunks(LITE)).code == 0
    assert Model.load(out).committee() == first


def test_a_manifest_with_bad_rows_and_no_usable_cache_still_trains(cli, class_folders, tmp_path, caplog):
    (tmp_path / "cache").write_text("a file in the cache's place")
    (tmp_path / "broken.jpg").write_text("<html>")
    rows = [f"{path},{path.parent.name},e{int(path.stem) % 2}" for path in class_folders.glob("*/*.png")]
    (tmp_path / "m.csv").write_text("\n".join(["path,label,event", *rows, "broken.jpg,mild,e0", "other.jpg,,e0"]))
    done = cli("train", tmp_path / "m.csv", "--out", tmp_path / "model", *trunks(LITE))
    assert "hold out whole events" in done.out
    assert "Trained on 24 photos" in done.out
    for warning in ("'broken.jpg': the file is an HTML page", "1 of 26 photos", "embedding cache"):
        assert warning in caplog.text + done.err


def test_a_model_from_a_weights_file_stands_alone(cli, class_folders, tmp_path, weights):
    out, tiny = tmp_path / "model", f'architecture="test_convnext", size=32, weights="{weights}"'
    assert cli("train", class_folders, "--out", out, *trunks(tiny)).code == 0
    weights.unlink()
    assert accuracy(out, class_folders) == 1
    next(out.glob("trunk-*")).write_bytes(b"other")
    with pytest.raises(CdnasError, match="missing or altered"):
        accuracy(out, class_folders)


def test_fine_tuning_changes_the_trunk_and_is_judged_on_other_photos(
    cli, class_folders, tmp_path, weights, monkeypatch
):
    taught, judged = {}, []
    fine_tune, embed, fit = training.fine_tune, training.embed, training.fit_calibrated
    source = {}

    def note_lesson(pretrained, wanted, examples, *rest):
        tuned = fine_tune(pretrained, wanted, examples, *rest)
        taught[tuned.spec.checksum] = {example.digest for example in examples}
        return tuned

    def note_source(runtimes, examples, *rest, **options):
        features = embed(runtimes, examples, *rest, **options)
        source.update({id(block): (runtimes[0].spec.checksum, examples) for block in features.values()})
        return features

    def note_judging(features, folds, *rest):
        for fold, seen in folds:
            checksum, examples = source[id(seen)]
            judged.append((taught[checksum], {examples[n].digest for n in fold.test}))
        return fit(features, folds, *rest)

    for name, spy in {"fine_tune": note_lesson, "embed": note_source, "fit_calibrated": note_judging}.items():
        monkeypatch.setattr(training, name, spy)
    out, tiny = tmp_path / "model", f'architecture="test_convnext", size=32, weights="{weights}", fine_tune_epochs=2'
    assert cli("train", class_folders, "--out", out, *trunks(tiny)).code == 0
    assert [(len(lesson | test), len(lesson & test)) for lesson, test in judged] == [(24, 0)] * 2
    [spec] = Model.load(out).index.trunks
    assert len(taught[spec.checksum]) == 24
    before = torch.load(weights, weights_only=True)["state_dict"]["module.stem.0.weight"]
    assert not torch.equal(before, safetensors.torch.load_file(out / spec.weights_file)["stem.0.weight"])
    assert accuracy(out, class_folders) == 1


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (['architecture="tf_efficientnet_light0"'], "did you mean 'tf_efficientnet_lite0'"),
        (['architecture="tf_efficientnet_lite0", cuts=["layer9"]'], "try one of blocks.0"),
        (['architecture="test_resnet", weights="WEIGHTS"'], "does not hold timm's test_resnet"),
        ([f'architecture="test_resnet", weights="{__file__}"'], "must be a safetensors file"),
        ([LITE, LITE], "same name"),
    ],
    ids=["architecture", "cut", "other weights", "no weights", "name"],
)
def test_a_bad_trunk_is_explained(cli, class_folders, tmp_path, weights, tables, cause):
    tables = [table.replace("WEIGHTS", str(weights)) for table in tables]
    done = cli("train", class_folders, "--out", tmp_path / "model", *trunks(*tables))
    assert (done.code, cause in done.err) == (1, True)


def test_unlabelled_photos_and_a_foreign_readme_are_refused(cli, class_folders, tmp_path):
    shutil.copytree(class_folders / "mild", tmp_path / "photos")
    assert "no labelled photo" in cli("train", tmp_path / "photos", "--out", tmp_path / "model").err
    (tmp_path / "README.md").write_text("mine")
    assert "would be overwritten" in cli("train", class_folders, "--out", tmp_path).err


def test_a_transformer_is_pooled_over_its_tokens(tmp_path):
    network = timm.create_model("test_vit", img_size=32)
    safetensors.torch.save_file(network.state_dict(), tmp_path / "vit")
    trunk = new_trunk(TrunkSettings(architecture="test_vit", size=32, weights=tmp_path / "vit", cuts=["blocks.1"]))
    assert trunk(torch.zeros(2, 32, 32, 3))[0].shape == (2, network.embed_dim)


@pytest.mark.parametrize(
    "wanted", load_settings(ROOT / "config/paper-families.toml").training.trunks, ids=lambda wanted: wanted.name
)
def test_the_paper_families_can_be_cut_where_the_example_says(wanted):
    spec = Model.load(ROOT / "cdnas/models/starter").index.trunks[0].model_copy(update={"cuts": wanted.cuts})
    with torch.device("meta"):
        network = timm.create_model(wanted.architecture, pretrained=False, num_classes=0)
        side = network.pretrained_cfg["input_size"][-1]
        pooled = Trunk(spec, network)(torch.zeros(1, side, side, 3))
    assert network.pretrained_cfg["hf_hub_id"]
    assert [block.ndim for block in pooled] == [2] * len(wanted.cuts)
