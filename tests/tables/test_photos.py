import os
import subprocess
import sys
import unicodedata

import pytest

from cdnas.tables import BadRow, TableError, collect_photos, find_photos, read_manifest, scan_photos


def test_a_folder_lists_photos_and_skips_clutter(saved, tmp_path):
    photos = ["A.JPG", "clip.mov", "day 1/x.png", "day 2/x.png", "école.jpeg"]
    for name in [*photos, "._A.JPG", ".DS_Store", "Thumbs.db", "notes.txt", "__MACOSX/A.JPG", ".cache/a.jpg"]:
        saved("x", name)
    saved(b"\xff\xd8\xff\xe0", "download")
    (tmp_path / "day 1/loop").symlink_to(tmp_path)
    assert [row.id for row in find_photos(tmp_path)] == sorted([*photos, "download"])


def test_a_folder_per_class_gives_labels(saved, tmp_path):
    for name in ("named/No damage/a.jpg", "named/severe/x/b.jpg", "coded/0/a.jpg", "coded/1/a.jpg", "coded/2/a.jpg"):
        saved("x", name)
    saved("x", "days/1/a.jpg"), saved("x", "days/2/a.jpg")
    labels = {name: [row.label for row in find_photos(tmp_path / name)] for name in ("named", "coded", "days")}
    assert labels == {"named": ["none", "severe"], "coded": ["none", "mild", "severe"], "days": [None, None]}


def test_equal_names_from_different_places_stay_apart(saved, caplog):
    one, other = saved("x", "a/1.jpg"), saved("x", "b/1.jpg")
    rows = collect_photos([one.parent, other.parent, one, other], event="storm")
    assert [(row.id, row.path, row.event) for row in rows] == [("1.jpg", one, "storm"), (str(other), other, "storm")]
    assert "two photos have the id '1.jpg'" in caplog.text


def test_an_id_may_recur_in_another_event_but_not_with_another_label(saved):
    assert [row.id for row in read_manifest(saved("id,path,event\n1,a.jpg,x\n1,b.jpg,y"))] == ["1", "1"]
    with pytest.raises(TableError, match="both none and mild"):
        read_manifest(saved("path,label\na.jpg,none\na.jpg,mild"))


def test_a_path_is_found_as_windows_or_macos_would(saved):
    photo = saved("x", unicodedata.normalize("NFD", "Images/École.JPG"))
    assert read_manifest(saved("path\n.\\images\\école.jpg"))[0].path.samefile(photo)


def test_a_one_column_manifest_keeps_commas(saved):
    assert [row.id for row in read_manifest(saved("path\nroof, north.jpg"))] == ["roof, north.jpg"]


def test_scanning_goes_on_after_bad_rows(saved):
    empty, odd, good = scan_photos([saved("id,path,label,lat,lon\n1,,,,\n2,b.jpg,awful,1,2\n3,c.jpg,mild,,")])
    assert isinstance(empty, BadRow)
    assert (empty.id, "line 2: path is empty" in empty.reason) == ("1", True)
    assert (odd.label, odd.lat, "unknown label 'awful'" in odd.problems[0]) == (None, 1, True)
    assert (good.label, good.problems) == ("mild", ())


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_name_that_is_not_utf8_gets_a_valid_id(saved, tmp_path):
    saved("x", os.fsdecode(b"caf\xe9.jpg"))
    assert find_photos(tmp_path)[0].id == "caf\\xe9.jpg"


def test_the_reader_is_light():
    check = "import sys, cdnas.tables; sys.exit(bool({'torch', 'pandas', 'openpyxl'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", check], check=True)
