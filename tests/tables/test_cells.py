from datetime import UTC, datetime

import pytest

from cdnas.tables import TableError, parse_label, read_manifest, read_scores, read_table, read_truth, read_votes


@pytest.fixture
def first_row(saved):
    return lambda *cells: next(iter(read_table(saved("\n".join(f"x\t{cell}" for cell in ("v", *cells))), ["v"])))


@pytest.mark.parametrize(
    "text",
    [
        "2024-12-25T15:30:00Z",
        "2024-12-25T21:00:00+05:30",
        "2024-12-25 15:30",
        "2024-12-25 15:30:00 UTC",
        "2024-12-25 18:30 GMT+3",
        "2024/12/25 15:30",
        "2024:12:25 15:30:00",
        "25.12.2024 15:30",
        "25/12/24 15:30",
        "25.12.2024 15.30",
        "2024-12-25 15.30.00",
        "2024-12-25T15:30:00.000Z",
        "12/25/2024 3:30 PM",
        "25 Dec 2024 15:30",
        "25-Dec-24 15:30",
        "December 25, 2024 3:30 pm",
        "Wed, 25 Dec 2024 10:30:00 -0500",
        "Wed Dec 25 15:30:00 +0000 2024",
        "20241225T153000Z",
        "20241225153000",
        "1735140600",
        "1735140600000",
        "45651.645833333",
    ],
)
def test_dates(text, first_row):
    assert first_row(text).moment("v") == datetime(2024, 12, 25, 15, 30, tzinfo=UTC)


@pytest.mark.parametrize(
    "cells",
    [
        ["01/02/2024"],
        ["01/02/2024", "13/02/2024", "02/13/2024"],
        ["24-12-25"],
        ["2024-25-12"],
        ["2024-02-30"],
        ["2024-12-25 15:30 CST"],
        ["15:30"],
        ["Dec 2024"],
        ["2024"],
        ["soon"],
    ],
)
def test_unclear_dates_are_refused(cells, first_row):
    with pytest.raises(TableError, match=f"line 2: v '{cells[0]}' .*write it like"):
        first_row(*cells).moment("v")


@pytest.mark.parametrize(
    ("cells", "number"),
    [
        (["0,725"], 0.725),
        (["72.5%"], 0.725),
        (["−1,5"], -1.5),
        (["4.2e-12"], 4.2e-12),
        (["1.234,5"], 1234.5),
        (["1,234.5"], 1234.5),
        (["1\u00a0234,5"], 1234.5),
        (["1.234"], 1.234),
        (["1.234", "0,5"], 1234),
        (["1,234", "0,5"], 1.234),
        (["1,234", "0.5"], 1234),
    ],
)
def test_numbers(cells, number, first_row):
    assert first_row(*cells).number("v") == number


@pytest.mark.parametrize("text", ["1,234", "nan", "1e999", "1_000", "1.2.3", "", "12,34,5"])
def test_unclear_numbers_are_refused(text, first_row):
    with pytest.raises(TableError, match=f"line 2: v '{text}'"):
        first_row(text).number("v")


def test_a_date_and_a_time_in_two_columns(saved):
    (row,) = read_manifest(saved("path,Date,Time\na.jpg,25/12/99,3:30 pm"))
    assert row.posted_at == datetime(1999, 12, 25, 15, 30, tzinfo=UTC)


def test_whole_numbers(first_row):
    assert first_row("3.0").integer("v") == 3
    with pytest.raises(TableError, match="whole"):
        first_row("3.5").integer("v")


@pytest.mark.parametrize(("lat", "lon"), [("13.5 S", "80.25E"), ("13°30'0\"S", "E 80°15'"), ("-13,5°", "+80,25")])
def test_positions(lat, lon, saved):
    (row,) = read_manifest(saved(f"path\tLatitude\tLongitude\na.jpg\t{lat}\t{lon}"))
    assert (row.lat, row.lon) == (-13.5, 80.25)


@pytest.mark.parametrize(
    ("level", "spellings"),
    [
        ("none", ["None", "no damage", "Little or none", "little_or_no_damage", "NoDamage", "0", "0_none"]),
        ("mild", [" MILD ", "mild-damage", "minor", "1.0"]),
        ("severe", ["Severe Damage", "destroyed", "2"]),
        (None, ["", "N/A", "Can't tell", "dont_know_or_cant_judge", "unsure"]),
    ],
)
def test_labels(level, spellings):
    assert {parse_label(text) for text in spellings} == {level}


@pytest.mark.parametrize("text", ["not severe", "damage", "3", "-1", "mild/severe"])
def test_unknown_labels(text):
    with pytest.raises(TableError, match="unknown label"):
        parse_label(text)


def test_votes_on_any_classes(saved):
    votes = read_votes(saved("item,annotator,answer,pool\n1,a,Cat,paid\n1,b,cat,\n2,a,,\n3,a,1.0,"))
    assert [(vote.task, vote.label, vote.pool) for vote in votes] == [
        ("1", "Cat", "paid"),
        ("1", "Cat", None),
        ("3", "1", None),
    ]


def test_a_bad_vote_can_be_skipped_aloud(saved, caplog):
    path = saved("task,label\n1,awful\n2,can't tell")
    with pytest.raises(TableError, match="line 2: unknown label 'awful'"):
        read_votes(path, damage=True)
    assert [vote.label for vote in read_votes(path, damage=True, skip_bad=True)] == ["unsure"]
    assert "line 2: unknown label 'awful'" in caplog.text
    with pytest.raises(TableError, match="unknown label 'cat'"):
        read_votes(saved("task,label\n1,cat"), damage=True, skip_bad=True)


def test_truth(saved):
    assert read_truth(saved("task,label\n01,a\n1,b\n2,\n01,a")) == {"01": "a", "1": "b"}
    with pytest.raises(TableError, match=r"line 3.*already labelled"):
        read_truth(saved("task,label\n1,a\n1,b"))


def test_scores(saved):
    scores = read_scores(saved("Task;Tabby Cat;-1\n007;0,25;0,75"))
    assert (scores.classes, scores.probabilities) == (["Tabby Cat", "-1"], {"007": [0.25, 0.75]})
    with pytest.raises(TableError, match="between 0 and 1"):
        read_scores(saved("task,a,b\n1,-3.2,4"))
