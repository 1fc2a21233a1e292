import csv
import json
import os
import sys

import pytest

from cdnas.demo.crowd import simulate_votes
from cdnas.demo.folder import write_inputs
from cdnas.demo.island import draw_photos
from cdnas.labels import LABELS


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    """A folder with nine photos, their manifest and votes."""
    folder = tmp_path_factory.mktemp("drawn")
    photos = list(draw_photos(folder / "photos", 9))
    write_inputs(folder, photos, simulate_votes(photos))
    return folder


@pytest.fixture
def no_networks(monkeypatch):
    def refuse(*_, **__):
        pytest.fail("the networks were loaded")

    monkeypatch.setattr("cdnas.models.scorer.Scorer", refuse)


def rows_of(text):
    return [json.loads(line) for line in text.splitlines()]


def test_each_photo_gets_one_final_assessment_within_the_budget(cli, drawn):
    settings = ["--set", "window.size=4", "--set", "filters.min_relevance=0"]
    done = cli("assess", drawn / "manifest.csv", "--votes", drawn / "votes.csv", *settings)
    rows = rows_of(done.out)
    assert done.code == 0
    assert [(row["id"], row["event"], row["status"]) for row in rows] == [
        (f"scene-{number:03}", "demo", "final") for number in range(1, 10)
    ]
    assert all(row["label"] in LABELS and row["lat"] and row["posted_at"] for row in rows)
    spent = sum(row["votes"] for row in rows)
    assert 0 < spent <= 9
    assert "Assessed 9 photos" in done.err
    assert f"Votes spent: {spent} " in done.err


def test_bad_photos_rows_and_votes_are_named_and_the_rest_goes_on(cli, drawn, tmp_path):
    good = (drawn / "photos/scene-001.jpg").read_bytes()
    for name, content in {"a.jpg": good, "cut.jpg": good[:900], "b.jpg": good, "empty.jpg": b""}.items():
        (tmp_path / name).write_bytes(content)
    lines = ['{"path": "cut.jpg"}', '{"path": "a.jpg", "label": "awful"}', '{"path": ', '{"path": "gone.jpg"}']
    (tmp_path / "list.jsonl").write_text("\n".join([*lines, '{"path": "empty.jpg"}', '{"path": "b.jpg"}']))
    (tmp_path / "votes.csv").write_text("task,worker,label\na.jpg,w,huge\na.jpg,v,mild\n")
    done = cli("assess", tmp_path / "list.jsonl", "--votes", tmp_path / "votes.csv", "--out", tmp_path / "new/out.csv")
    rows = list(csv.DictReader((tmp_path / "new/out.csv").read_text().splitlines()))
    assert (done.code, done.out) == (0, "")
    assert [(row["id"], row["status"]) for row in rows] == [
        ("cut.jpg", "rejected"),
        ("a.jpg", "final"),
        ("list.jsonl:3", "rejected"),
        ("gone.jpg", "rejected"),
        ("empty.jpg", "rejected"),
        ("b.jpg", "final"),
    ]
    for row, cause in zip(rows, ["cut", "", "broken JSON", "No such file", "empty", ""], strict=True):
        assert cause in row["reason"]
        assert row["reason"] in done.err
    assert "line 2: unknown label 'awful'" in done.err
    assert "line 2: unknown label 'huge'" in done.err


def test_files_as_a_shell_lists_them(cli, drawn, tmp_path):
    names = ["Thumbs.db", "notes.txt", "=été.JPG", *([os.fsdecode(b"caf\xe9.jpg")] if sys.platform == "linux" else [])]
    for name in names:
        (tmp_path / name).write_bytes((drawn / "photos/scene-001.jpg").read_bytes() if name[-1] in "Gg" else b"text")
    done = cli("assess", *(tmp_path / name for name in names), "--event", "storm", "--out", tmp_path / "out.geojson")
    found = [feature["properties"] for feature in json.loads((tmp_path / "out.geojson").read_bytes())["features"]]
    expected = [("notes.txt", "rejected"), ("=été.JPG", "final"), ("caf\\xe9.jpg", "final")]
    assert [(row["id"], row["status"]) for row in found] == expected[: len(names) - 1]
    assert (done.code, {row["event"] for row in found}) == (0, {"storm"})


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--out", "out.xlsx"], "one of .jsonl, .csv, .geojson"),
        (["--out", "votes.csv/out.csv"], "cannot write"),
        (["--out", "manifest.csv"], "would overwrite the input"),
        (["--votes", "nowhere.csv"], "nowhere.csv: No such file"),
        (["--votes", "photos/scene-001.jpg"], "not a text file"),
        (["--set", "window.size=0"], "window.size"),
        (["--set", "windw.size=4"], "did you mean 'window.size'"),
        (["--event", ""], "event"),
        (["nowhere"], "nowhere does not exist"),
        (["votes.csv"], "no column 'path'"),
    ],
)
def test_a_mistake_is_reported_before_the_slow_work(arguments, cause, cli, drawn, monkeypatch, no_networks):
    monkeypatch.chdir(drawn)
    done = cli("assess", "manifest.csv", *arguments)
    assert (done.code, done.out) == (1, "")
    assert cause in done.err


def test_a_folder_without_photos_is_an_error(cli, tmp_path, no_networks):
    done = cli("assess", tmp_path)
    assert (done.code, "found no photos" in done.err) == (1, True)


def test_a_failed_run_leaves_the_earlier_output(cli, drawn, tmp_path):
    (tmp_path / "out.csv").write_text("earlier")
    (tmp_path / "votes.csv").write_text("task,label\nother,mild")
    done = cli("assess", drawn, "--model", drawn, "--votes", tmp_path / "votes.csv", "--out", tmp_path / "out.csv")
    assert (done.code, "not a model folder" in done.err, "warning: no vote in" in done.err) == (1, True, True)
    assert (tmp_path / "out.csv").read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 2
