"""Seeded: whatever the bytes, a reader returns or raises `TableError`; whatever the text, it survives a round trip."""

import csv
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cdnas.tables import CsvWriter, TableError, read_scores, read_table, read_truth, read_votes, scan_photos
from tests.tables.test_forms import FORMS, MANIFEST, VOTES

READERS = [read_votes, read_truth, read_scores, lambda path: list(scan_photos([path]))]
PIECES = [*'"\t,;\r\n{}[]\\:/.-+ \0', "9" * 30, "1e999", "é", "\\ud800", "..", "2024", "12", "UTC", "T", "pm", "°", "²"]
junk = st.lists(st.sampled_from(PIECES), max_size=8).map("".join)
SAMPLES = [
    FORMS[form](rows) for form in ("csv", "tsv", "json lines", "json array", "xlsx") for rows in (MANIFEST, VOTES)
]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "table.csv"


@settings(max_examples=400)
@given(
    sample=st.sampled_from(SAMPLES),
    edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), junk.map(str.encode) | st.binary()), max_size=4),
)
def test_a_damaged_table_gives_no_traceback(path, sample, edits):
    data = bytearray(sample.encode() if isinstance(sample, str) else sample)
    for share, removed, inserted in edits:
        data[int(share * len(data)) : int(share * len(data)) + removed] = inserted
    path.write_bytes(data)
    for read in READERS:
        with suppress(TableError):
            read(path)


@settings(max_examples=400)
@given(start=st.sampled_from(["", "2024-12-25 ", "25/12/2024 10:30", "Dec ", "1"]), rest=junk | st.text(max_size=8))
def test_any_cell_gives_no_traceback(path, start, rest):
    with path.open("w", encoding="utf-8", newline="") as file:
        CsvWriter(file, ["path", "label", "posted_at", "lat", "lon"]).write([start + rest] * 5)
    with suppress(TableError):
        list(scan_photos([path]))


@settings(max_examples=300)
@given(cells=st.lists(st.text("=+-@'\" \t\r\n,;|#07aé", max_size=6), min_size=1, max_size=4))
def test_written_text_is_no_formula_and_reads_back(path, cells):
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = CsvWriter(file, ["id", "n"])
        for cell in cells:
            writer.write([cell, -1.5])
    assert [(row.text("id"), row.number("n")) for row in read_table(path, ["id"])] == [(cell, -1.5) for cell in cells]
    with path.open(encoding="utf-8", newline="") as file:
        for cell, _ in csv.reader(file):
            assert not cell.startswith(tuple("=+-@\t\r")) or cell.removeprefix("-").isdigit()
