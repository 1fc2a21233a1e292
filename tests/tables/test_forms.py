"""Each way of saving a table gives what the clean file gives."""

import csv
import io
import json
import re
from datetime import UTC, datetime

import openpyxl
import pytest

from cdnas.tables import TableError, VoteRow, read_manifest, read_table, read_votes

POST = "1234567890123456789"
MANIFEST = [
    ["id", "path", "label", "event", "posted_at", "lat", "lon"],
    ["007", "images/école.jpg", "severe", "Hérault, sud", "2024-12-25 15:30", "43.612", "-3.877"],
    [POST, "images/b.jpg", "none", "Hérault, sud", "2024-02-01 08:00", "", ""],
]
VOTES = [["task", "worker", "label"], ["007", "Zoé", "severe"], [POST, "01", "none"], ["007", "", "mild"]]


def text(rows, delimiter=",", **dialect):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter, **{"lineterminator": "\n"} | dialect).writerows(rows)
    return buffer.getvalue()


def edited(rows, pattern, replacement):
    return [rows[0], *([re.sub(pattern, replacement, cell) for cell in row] for row in rows[1:])]


def objects(rows):
    return [{key: cell or None for key, cell in zip(rows[0], row, strict=True)} for row in rows[1:]]


def workbook(*sheets, formats=None, merged=None):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    for place, number_format in (formats or {}).items():
        sheet[place].number_format = number_format
    if merged:
        sheet.merge_cells(merged)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


FORMS = {
    "csv": text,
    "tsv": lambda rows: text(rows, "\t"),
    "pipes": lambda rows: text(rows, "|"),
    "all quoted": lambda rows: text(rows, quoting=csv.QUOTE_ALL),
    "quoted tsv": lambda rows: text(rows, "\t", quoting=csv.QUOTE_ALL),
    "json lines": lambda rows: "\n".join(map(json.dumps, objects(rows))).replace(f'"{POST}"', POST),
    "json array": lambda rows: json.dumps(objects(rows), indent=2),
    "xlsx": workbook,
    "xlsx with notes and a title": lambda rows: workbook([["Read me"]], [["Survey"], [], *rows]),
    **{
        encoding: lambda rows, encoding=encoding: text(rows).encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "excel unicode text": lambda rows: text(rows, "\t", lineterminator="\r\n").encode("utf-16"),
    "semicolons and decimal commas": lambda rows: text(edited(rows, r"(?<=\d)\.(?=\d)", ","), ";"),
    "quoted decimal commas": lambda rows: text(edited(rows, r"(?<=\d)\.(?=\d)", ",")),
    "sep line": lambda rows: "sep=;\n" + text(rows, ";"),
    "crlf": lambda rows: text(rows, lineterminator="\r\n"),
    "cr": lambda rows: text(rows, lineterminator="\r"),
    "no last newline": lambda rows: text(rows).rstrip(),
    "blank rows": lambda rows: text([[], rows[0], ["", "", ""], *rows[1:], [], [" "]]),
    "title": lambda rows: 'Photo\n"Survey" of 1 May, by the office; draft\n\n' + text(rows),
    "capitals": lambda rows: text(edited([[name.upper() for name in rows[0]], *rows[1:]], "^severe$", "SEVERE")),
    "spaced names": lambda rows: text([[name.replace("_", " ").title() for name in rows[0]], *rows[1:]]),
    "padding": lambda rows: text([[f" {cell} " for cell in row] for row in rows]),
    "backslashes": lambda rows: text(edited(rows, "/", r"\\")),
    "other order": lambda rows: text([row[::-1] for row in rows]),
    "index and empty columns": lambda rows: text([[index or "", *row, "", ""] for index, row in enumerate(rows)]),
    "joined files": lambda rows: text(rows[:2]) + "\ufeff" + text([rows[0], *rows[2:]]),
    "ids as formulas": lambda rows: text(edited(rows, "^007$", '="007"')),
    "day first": lambda rows: text(edited(rows, r"(\d{4})-(\d\d)-(\d\d)", r"\3/\2/\1")),
    "month first": lambda rows: text(edited(rows, r"(\d{4})-(\d\d)-(\d\d)", r"\2/\3/\1")),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_manifest(form, saved, tmp_path):
    rows = read_manifest(saved(FORMS[form](MANIFEST)))
    assert [(row.id, row.path, row.label, row.event, row.posted_at, row.lat, row.lon) for row in rows] == [
        ("007", tmp_path / "images/école.jpg", "severe", "Hérault, sud", utc(2024, 12, 25, 15, 30), 43.612, -3.877),
        (POST, tmp_path / "images/b.jpg", "none", "Hérault, sud", utc(2024, 2, 1, 8), None, None),
    ]


def utc(*parts):
    return datetime(*parts, tzinfo=UTC)


@pytest.mark.parametrize("form", FORMS)
def test_a_vote_table(form, saved):
    assert read_votes(saved(FORMS[form](VOTES)), damage=True) == [
        VoteRow("007", "Zoé", "severe"),
        VoteRow(POST, "01", "none"),
        VoteRow("007", None, "mild"),
    ]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "São João – 5 €"),
        ("cp1252", "Müller, Straße"),
        ("cp1250", "Łódź Kraków"),
        ("cp1250", "Dvořák Plzeň"),
        ("cp1254", "Kahramanmaraş İzmir"),
        ("cp1251", "Иван Петров"),
    ],
)
def test_a_guessed_code_page_is_announced(encoding, name, saved, caplog):
    assert read_votes(saved(f'task,worker,label\n1,"{name}",x'.encode(encoding)))[0].worker == name
    assert f"line 2: not UTF-8, so read as {encoding}" in caplog.text


def test_an_unclear_code_page_has_to_be_named(saved, monkeypatch):
    path = saved("task,worker,label\n1,山田太郎,x".encode("cp932"))
    with pytest.raises(TableError, match=r"line 2.*CDNAS_ENCODING"):
        read_votes(path)
    monkeypatch.setenv("CDNAS_ENCODING", "cp932")
    assert read_votes(path)[0].worker == "山田太郎"


def test_merged_cells_apply_to_each_row_and_empty_formulas_are_announced(saved, caplog):
    rows = [["path", "label", "event"], ["a.jpg", '=LOWER("MILD")', "storm"], ["b.jpg"], ["c.jpg"]]
    assert [row.event for row in read_manifest(saved(workbook(rows, merged="C2:C3")))] == ["storm", "storm", None]
    assert "formulas such as B2 read as empty" in caplog.text


def test_typed_spreadsheet_cells(saved):
    rows = [MANIFEST[0], [7, "a.jpg", 2, "e", datetime(2024, 2, 1, 8), 43.612, -3]]
    (row,) = read_manifest(saved(workbook(rows, formats={"A2": "000"})))
    assert (row.id, row.label, row.posted_at, row.lat, row.lon) == ("007", "severe", utc(2024, 2, 1, 8), 43.612, -3)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("", "is empty"),
        ("name,size\na,1", "no column 'path'.*name, size"),
        ("path,label,Label\na.jpg,none,mild", "more than one column 'label'"),
        ("path,lat,lon\na.jpg,43,6,3,8", "line 2: 5 cells under a header of 3"),
        ('path,text\na.jpg,"open\nb.jpg,fine', "line 2: a quote is not closed"),
        ('path,text,label\na.jpg,"two\nlines",none\nb.jpg,,awful', "line 4: unknown label 'awful'"),
        ("id,path\n6.72443E+17,a.jpg", "rounded by a spreadsheet"),
        (workbook([["id", "path"], [int(POST), "a.jpg"]]), "rounded by a spreadsheet"),
        ("path,label\na.jpg,1\nb.jpg,3", "line 2: label '1' is on a scale other than"),
        ("path,posted_at\na.jpg,01/02/2024", "day/month or month/day"),
        ("path,lat,lon\na.jpg,95,10", "lat '95' must be between -90 and 90"),
        ("path,lat,lon\na.jpg,45,", "both lat and lon"),
        ("path\nhttps://example.org/a.jpg", "web address"),
        ('{"path": "a.jpg"}\n{"path": \n{"path": "c.jpg"}', "line 2: broken JSON"),
        ("path\nécole.jpg\n".encode() + "café.jpg".encode("cp1252"), "line 3.*not UTF-8"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old or password-protected Excel"),
        (b"PK\x03\x04cut short", "not a readable xlsx"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_what_cannot_be_read_for_sure_is_refused(content, complaint, saved):
    with pytest.raises(TableError, match=complaint):
        read_manifest(saved(content))


def test_a_tsv_cell_may_hold_a_line_break_or_a_tab(saved):
    rows = [["a", "b"], ["1", "two\nlines"], ["2", 'a "tab"\there'], ["3", "end"]]
    assert [list(row.cells.values()) for row in read_table(saved(text(rows, "\t")))] == rows[1:]
