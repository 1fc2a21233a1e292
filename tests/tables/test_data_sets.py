"""The layouts of the field's data sets, with made-up rows."""

from cdnas.tables import collect_photos, read_manifest


def tsv(*lines):
    return "".join(line.replace("|", "\t") + "\n" for line in lines)


def test_medic(saved, tmp_path):
    content = tsv(
        "image_id|event_name|image_path|damage_severity|informative|humanitarian|disaster_types",
        "0071_0|quake|data/x/1.jpg|little_or_none|informative|not_humanitarian|earthquake",
        "0072_0|quake|data/x/2.jpg|severe|informative|not_humanitarian|earthquake",
    )
    first, second = read_manifest(saved(content, "MEDIC_dev.tsv"))
    assert (first.id, first.event, first.path, first.label) == ("0071_0", "quake", tmp_path / "data/x/1.jpg", "none")
    assert (second.label, second.extra["informative"]) == ("severe", "informative")


def test_crisismmd_annotations_with_stray_quotes_and_photos_beside_their_folder(saved):
    photo = saved("x", "data_image/storm/1_0.jpg")
    content = tsv(
        "tweet_id|image_id|image_damage|image_damage_conf|tweet_text|image_url|image_path",
        '1|1_0|severe_damage|1.0|"It is gone|http://example.org/1|data_image/storm/1_0.jpg',
        '2|2_0||| all of it"|http://example.org/2|data_image/storm/2_0.jpg',
        '3|3_0|dont_know_or_cant_judge|0.6|"Help" they said|http://example.org/3|data_image/storm/3_0.jpg',
        '4|4_0|little_or_no_damage|0.7|6" of rain|http://example.org/4|data_image/storm/4_0.jpg',
    )
    rows = read_manifest(saved(content, "annotations/storm_final_data.tsv"))
    assert [(row.id, row.label) for row in rows] == [("1_0", "severe"), ("2_0", None), ("3_0", None), ("4_0", "none")]
    assert rows[0].path == photo


def test_crisismmd_splits(saved):
    content = tsv("event_name|tweet_id|image_id|tweet_text|image|label", 'storm|1|1_0|"RT|data_image/1.jpg|mild_damage')
    assert [(row.id, row.path.name, row.label) for row in read_manifest(saved(content))] == [("1_0", "1.jpg", "mild")]


def test_crisis_image_benchmarks(saved):
    rows = read_manifest(saved(tsv("image_path|class_label", "data/a.jpg|little_or_none", "data/b.png|mild")))
    assert [(row.id, row.label) for row in rows] == [("data/a.jpg", "none"), ("data/b.png", "mild")]


def test_damage_assessment_dataset(saved):
    rows = collect_photos([saved("quake/a.jpg 0\nquake/b 2.JPG 1\r\n\nquake/c.png 2\n", "quake.train")])
    assert [(row.id, row.label) for row in rows] == [
        ("quake/a.jpg", "none"),
        ("quake/b 2.JPG", "mild"),
        ("quake/c.png", "severe"),
    ]


def test_the_research_photos(shared):
    rows = read_manifest(shared / "data/photos/manifest.csv")
    assert [sum(row.label == label for row in rows) for label in ("none", "mild", "severe")] == [592, 207, 524]
    assert all(row.path.is_file() for row in rows)
