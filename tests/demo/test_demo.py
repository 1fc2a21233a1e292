import json
import re
from collections import Counter
from pathlib import Path

from cdnas.demo.crowd import VOTES_PER_PHOTO, simulate_votes
from cdnas.demo.island import draw_photos
from cdnas.tables import ManifestRow, read_manifest, read_votes


def assessments(folder):
    return [json.loads(line) for line in (folder / "assessments.jsonl").read_text().splitlines()]


def test_the_demo_says_what_is_made_up_and_reports_what_it_wrote(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = cli("demo", "--count", 12)
    folder = tmp_path / "cdnas-demo"
    photos, results = read_manifest(folder / "manifest.csv"), assessments(folder)
    assert done.code == 0
    for words in ("drawn scenes", "crowd is simulated", "Selected architecture", "cdnas-demo/assessments.csv", "Try"):
        assert words in done.out
    assert [(row["id"], row["status"]) for row in results] == [(photo.id, "final") for photo in photos]
    assert all(row["relevant"] and not row["duplicate_of"] for row in results)
    right = sum(row["label"] == photo.label for row, photo in zip(results, photos, strict=True))
    assert f"Accuracy with the simulated crowd: {right / 12:.0%} (best network alone: " in done.out
    assert f"Votes spent: {sum(row['votes'] for row in results)} " in done.out
    assert len(read_votes(folder / "votes.csv", damage=True)) == 12 * VOTES_PER_PHOTO

    again = cli("assess", folder / "manifest.csv", "--votes", folder / "votes.csv")
    assert again.out == (folder / "assessments.jsonl").read_text()


def test_photos_without_labels_run_without_a_crowd(cli, tmp_path):
    list(draw_photos(tmp_path / "mine", 3))
    done = cli("demo", "--photos", tmp_path / "mine", "--out", tmp_path / "out")
    assert "without a crowd" in done.out
    assert "%" not in done.out
    assert [row["votes"] for row in assessments(tmp_path / "out")] == [0, 0, 0]


def test_a_folder_per_class_gets_a_crowd(cli, tmp_path):
    list(draw_photos(tmp_path / "mine/severe", 6))
    done = cli("demo", "--photos", tmp_path / "mine", "--out", tmp_path / "out")
    assert re.search(r"Accuracy with the simulated crowd: \d+%", done.out)
    assert all(photo.path.is_file() for photo in read_manifest(tmp_path / "out/manifest.csv"))


def test_no_accuracy_is_quoted_on_training_photos(cli, shared, tmp_path):
    done = cli("demo", "--photos", shared / "data/photos", "--count", 4, "--out", tmp_path)
    assert "not shown, since the networks were trained on 4 of these photos" in done.out
    assert "%" not in done.out


def test_a_folder_of_other_files_is_left_alone(cli, tmp_path):
    (tmp_path / "manifest.csv").write_text("mine")
    done = cli("demo", "--out", tmp_path)
    assert (done.code, "holds other files" in done.err) == (1, True)
    assert (tmp_path / "manifest.csv").read_text() == "mine"


def test_scenes_are_repeatable_and_all_different(tmp_path):
    one, other = ([photo.path.read_bytes() for photo in draw_photos(tmp_path / name, 4)] for name in "ab")
    assert one == other
    assert len(set(one)) == 4


def test_the_crowd_is_mostly_right_and_has_guessers():
    votes = simulate_votes(ManifestRow(str(number), Path(), "severe") for number in range(2000))
    assert len({(vote.task, vote.worker) for vote in votes}) == len(votes) == 2000 * VOTES_PER_PHOTO
    answered, right = Counter(v.worker for v in votes), Counter(v.worker for v in votes if v.label == "severe")
    assert 0.7 < right.total() / len(votes) < 0.8
    assert sum(right[worker] / answered[worker] < 0.4 for worker in answered) == 2
