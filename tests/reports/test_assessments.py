import csv
import io
import json
import shutil
import subprocess
from datetime import UTC, datetime

import pytest

from cdnas.errors import CdnasError
from cdnas.messages import Assessment
from cdnas.reports import FORMATS, Rejection, format_of, replacing
from cdnas.tables import read_table
from tests.support import unavailable


def assessment(**fields):
    usual = {"event": "flood", "id": "007", "revision": 2, "status": "final", "label": "severe", "confidence": 0.7}
    usual |= {"probabilities": {"none": 0.1, "mild": 0.2, "severe": 0.7}, "architecture": "a", "votes": 1, "model": "m"}
    return Assessment(**usual | fields)


RESULTS = [
    assessment(lat=-13.5, lon=80.25, posted_at=datetime(2024, 12, 25, 15, 30, tzinfo=UTC)),
    assessment(id='=HYPERLINK("x");\nécole'),
    Rejection(event="flood", id="bad.jpg", reason="the file is empty"),
]


def render(suffix, results=RESULTS):
    return "".join(FORMATS[suffix].render(results))


def test_json_lines_are_the_messages():
    *good, bad = render(".jsonl").splitlines()
    assert [Assessment.parse(line) for line in good] == RESULTS[:2]
    assert json.loads(bad).items() >= {"id": "bad.jpg", "status": "rejected", "reason": "the file is empty"}.items()


def test_csv_holds_no_formula_and_reads_back(tmp_path):
    first, formula, bad = csv.DictReader(io.StringIO(render(".csv")))
    assert (first["lat"], first["p_severe"], first["posted_at"]) == ("-13.5", "0.7", "2024-12-25T15:30:00Z")
    assert formula["id"].startswith("'=")
    assert (bad["status"], bad["label"], bad["reason"]) == ("rejected", "", "the file is empty")
    with replacing(tmp_path / "out.csv") as file:
        file.write(render(".csv"))
    assert [row.id("id") for row in read_table(tmp_path / "out.csv", ["id"])] == [result.id for result in RESULTS]


def test_geojson_puts_longitude_first_and_keeps_unlocated_photos():
    geometries = [feature["geometry"] for feature in json.loads(render(".geojson"))["features"]]
    assert geometries == [{"type": "Point", "coordinates": [80.25, -13.5]}, None, None]
    assert json.loads(render(".geojson", [])) == {"type": "FeatureCollection", "features": []}


def test_gdal_reads_the_geojson(tmp_path):
    if not shutil.which("ogrinfo"):
        unavailable("GDAL's ogrinfo is not installed")
    (tmp_path / "out.geojson").write_text(render(".geojson"), encoding="utf-8")
    found = subprocess.run(["ogrinfo", "-al", tmp_path / "out.geojson"], capture_output=True, text=True, check=True)
    assert not found.stderr
    for line in ("Feature Count: 3", "POINT (80.25 -13.5)", "id (String) = 007", "p_severe (Real) = 0.7"):
        assert line in found.stdout


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_format_streams(suffix):
    results = iter(RESULTS * 10)
    pieces = FORMATS[suffix].render(results)
    next(pieces), next(pieces)
    assert len(list(results)) >= 28


def test_the_extension_picks_the_format(tmp_path):
    assert format_of(tmp_path / "A.CSV") is FORMATS[".csv"]
    with pytest.raises(CdnasError, match=r"\.geojson"):
        format_of(tmp_path / "a.xlsx")


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (tmp_path / "out.csv").write_text("good")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "out.csv") as file:
        file.write("half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.csv", "good")]


def test_replacing_keeps_a_link_and_the_mode(tmp_path):
    (tmp_path / "real.csv").touch(mode=0o600)
    (tmp_path / "link.csv").symlink_to("real.csv")
    with replacing(tmp_path / "link.csv") as file:
        file.write("new")
    assert (tmp_path / "real.csv").read_text() == "new"
    assert (tmp_path / "real.csv").stat().st_mode & 0o777 == 0o600
