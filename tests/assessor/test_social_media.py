"""Reposts, irrelevant pictures, and alerts by area."""

from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdnas.assessor import Assessor, photos
from cdnas.assessor.areas import KM_PER_DEGREE, cell
from cdnas.messages import Alert, AreaSummary, Configured, Corrected, CrowdQuery, Flush, Voted
from tests.synthetic import EVENT, newest, only, settings, stream

TEMPLATE = stream(1).photos[0]
SEVERE = [[0.05, 0.05, 0.9]] * 2
HERE = {"lat": 13.081, "lon": 80.271}


def photo(name, picture=None, flipped_bits=0, **fields):
    number = Random(picture or name).getrandbits(256) ^ (2**flipped_bits - 1)
    return TEMPLATE.model_copy(update={"id": name, "fingerprint": number.to_bytes(32), **fields})


def handle(assessor, *entries):
    return [output for entry in entries for output in assessor.handle(entry)]


def ruling(name, label, previous=None):
    return Corrected(event=EVENT, id=name, label=label, previous=previous)


def test_a_repost_takes_its_originals_label_and_follows_its_revisions():
    assessor = Assessor(EVENT)
    limit = assessor.settings.filters.max_distance
    first = newest(handle(assessor, photo("a"), photo("copy", "a", limit, probabilities=SEVERE, **HERE)))
    assert (first["copy"].duplicate_of, first["copy"].lat) == ("a", HERE["lat"])
    assert first["copy"].probabilities == first["a"].probabilities
    assert newest(handle(assessor, photo("other", "a", limit + 1)))["other"].duplicate_of is None
    assessor = Assessor.restore(assessor.snapshot())
    later = newest(handle(assessor, ruling("a", "mild"), Flush(event=EVENT)))["copy"]
    assert (later.label, later.status, later.revision) == ("mild", "final", 3)


def test_reposts_cost_no_vote():
    outputs = handle(Assessor(EVENT), photo("a"), *(photo(f"copy{n}", "a") for n in range(30)), Flush(event=EVENT))
    assert [query.id for query in only(CrowdQuery, outputs)] == ["a"]
    assert (outputs[-1].images, outputs[-1].duplicates) == (31, 30)


def test_what_people_say_about_a_repost_goes_to_its_original():
    assessor = Assessor(EVENT)
    handle(assessor, photo("a"), photo("copy", "a"))
    assert newest(handle(assessor, Voted(event=EVENT, id="copy", worker="w", label="mild")))["a"].votes == 1
    assert {each.label for each in newest(handle(assessor, ruling("copy", "severe"))).values()} == {"severe"}


def test_the_index_forgets_old_photos_but_not_one_that_keeps_coming_back():
    assessor = Assessor(EVENT, settings(window={"size": 2, "history": 10}, crowd={"beta": 0}))
    handle(assessor, photo("viral"), photo("quiet"))
    for number in range(60):
        handle(assessor, photo(f"p{number}"), photo(f"again{number}", "viral"))
    latest = newest(handle(assessor, photo("x", "viral"), photo("y", "quiet")))
    assert (latest["x"].duplicate_of, latest["x"].status, latest["y"].duplicate_of) == ("viral", "final", None)


def test_every_repost_ends_final_even_past_the_limit(monkeypatch):
    monkeypatch.setattr(photos, "MAX_REPOSTS_PER_PHOTO", 3)
    outputs = handle(Assessor(EVENT), *(photo(f"p{n}", "a") for n in range(10)), Flush(event=EVENT))
    assert [each.status for each in newest(outputs).values()] == ["final"] * 10


def test_pictures_without_a_hash_match_nothing():
    outputs = handle(Assessor(EVENT), photo("a", fingerprint=None), photo("b", fingerprint=None))
    assert newest(outputs)["b"].duplicate_of is None


@pytest.mark.parametrize("sampling", ["periodic", "uncertain", "sequential"])
def test_confident_junk_is_assessed_but_not_asked_about(sampling):
    assessor = Assessor(EVENT, settings(crowd={"sampling": sampling}))
    outputs = handle(assessor, *(photo(f"p{n}", relevance=0.9 * (n % 2)) for n in range(30)), Flush(event=EVENT))
    relevant = {name for name, final in newest(outputs).items() if final.relevant}
    assert (len(newest(outputs)), len(relevant)) == (30, 15)
    assert set() < {query.id for query in only(CrowdQuery, outputs)} <= relevant
    assert newest(handle(assessor, ruling("p0", "severe")))["p0"].relevant


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(0.05, 1000))
def test_a_cell_holds_its_point_and_stays_on_the_globe(lat, lon, side):
    bounds = cell(lat, lon, side)[1]
    assert -90 <= bounds.south <= lat + 1e-6 and lat - 1e-6 <= bounds.north <= 90
    assert -180 <= bounds.west <= lon + 1e-6 and lon - 1e-6 <= bounds.east <= 180
    assert (bounds.north - bounds.south) * KM_PER_DEGREE == pytest.approx(side, rel=0.06)


def test_an_alert_is_raised_updated_and_cancelled():
    assessor = Assessor(EVENT)
    severe = [photo(f"p{n}", probabilities=SEVERE, **HERE) for n in range(4)]
    not_counted = [
        photo("copy", "p0", **HERE),
        photo("junk", probabilities=SEVERE, relevance=0.0, **HERE),
        photo("elsewhere", probabilities=SEVERE, lat=14.0, lon=80.0),
        photo("nowhere", probabilities=SEVERE),
    ]
    assert only(Alert, handle(assessor, *severe[:2], *not_counted)) == []
    outputs = handle(assessor, *severe[2:])
    outputs += handle(
        Assessor.restore(assessor.snapshot()), ruling("p0", "severe"), ruling("p1", "mild"), ruling("p2", "none")
    )
    alerts = only(Alert, outputs)
    assert [(each.kind, each.severe_photos) for each in alerts] == [
        ("alert", 3),
        ("update", 4),
        ("update", 3),
        ("cancel", 2),
    ]
    assert [earlier.alert_id for earlier in alerts[-1].references] == [alert.alert_id for alert in alerts[:-1]]
    assert [summary.counts["severe"] for summary in only(AreaSummary, outputs)] == [3, 4, 3, 2]
    assert only(AreaSummary, outputs)[-1].counts == {"none": 1, "mild": 1, "severe": 2}


def test_a_new_threshold_and_a_very_late_correction_reach_the_alerts():
    assessor = Assessor(EVENT, settings(window={"size": 1, "history": 1}, crowd={"beta": 0}))
    outputs = handle(assessor, photo("a", probabilities=SEVERE, **HERE), *(photo(f"p{n}") for n in range(5)))
    lowered = Configured(event=EVENT, changes={"alerts.min_photos": 1})
    later = handle(assessor, lowered, ruling("a", "none", newest(outputs)["a"]))
    assert [alert.kind for alert in only(Alert, later)] == ["alert", "cancel"]
