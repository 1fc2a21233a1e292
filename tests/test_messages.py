"""Whatever arrives, a message is either read or refused with a cause, and what is read never stops the assessor."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cdnas
from cdnas.assessor import Assessor
from cdnas.messages import Answer, Correction, DeadLetter, Image, InvalidMessageError, parse_entry
from cdnas.settings import EventSettings
from cdnas.settings.keys import fields
from tests.synthetic import EVENT, stream

READERS = [Image.parse, Answer.parse, Correction.parse, parse_entry]
PHOTOS = stream(12).photos
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8)
scalars |= st.sampled_from(
    [0, 1, -1, 1e-300, 1e300, 10**40, "", "mild", "p0", "1/3", "\ud800", "0001-01-01T00:00+14:00"]
)
values = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=6,
)
VALID = [
    {"id": "p0", "event": EVENT, "data": "aGk=", "lat": 1, "lon": 2, "posted_at": "2024-01-01T00:00:00Z"},
    {"kind": "voted", "event": EVENT, "id": "p0", "worker": "w", "label": "mild", "pool": "paid", "at": 5},
    {"kind": "corrected", "event": EVENT, "id": "p1", "label": "none", "previous": None, "origin": None},
    {"kind": "configured", "event": EVENT, "base": None, "changes": {}},
    json.loads(PHOTOS[0].encode()) | {"id": "new"},
]


@st.composite
def damaged(draw):
    message = draw(st.sampled_from(VALID))
    return json.dumps(message | draw(st.dictionaries(st.sampled_from(sorted(message)), values, max_size=2)))


def survives(entry):
    assessor = Assessor(EVENT)
    for each in [*PHOTOS[:2], entry, *PHOTOS[2:]]:
        for output in assessor.handle(each):
            assert type(output).parse(output.encode()) == output
    assert Assessor.restore(assessor.snapshot()).status() == assessor.status()


@settings(max_examples=200)
@given(damaged() | st.binary(max_size=30))
def test_a_malformed_message_is_refused_with_a_cause_or_does_no_harm(raw):
    for read in READERS:
        try:
            message = read(raw)
        except InvalidMessageError as error:
            assert DeadLetter.parse(DeadLetter(reason=str(error)).encode()).reason
        else:
            assert read(message.encode()) == message
            if read is parse_entry and message.event == EVENT:
                survives(message)


@settings(max_examples=200)
@given(st.dictionaries(st.sampled_from([key for key, _ in fields(EventSettings)]), values, min_size=1, max_size=1))
def test_no_change_of_settings_stops_the_assessor(changes):
    try:
        entry = parse_entry(json.dumps({"kind": "configured", "event": EVENT, "changes": changes}))
    except InvalidMessageError as error:
        assert "Invalid JSON" in str(error)
    else:
        survives(entry)


@pytest.mark.parametrize(
    ("read", "raw", "cause"),
    [
        (Image.parse, b'{"id": "a", ', "Invalid JSON"),
        (Image.parse, b'{"id": "a", "url": "u", "x": ' + b"[" * 210 + b"]" * 210 + b"}", "recursion limit"),
        (Image.parse, b"[" * 5_000_000, "recursion limit"),
        (Image.parse, b'{"id": "a"}', "exactly one of data, url and path"),
        (Image.parse, b'{"id": "a", "data": "?!"}', "data: is not valid base64"),
        (Image.parse, b'{"id": "a", "url": "u", "lat": 91, "lon": 0}', "lat: "),
        (Image.parse, b'{"id": "%s", "url": "u"}' % (b"a" * 513), "at most 512 characters"),
        (Image.parse, b'{"id": "a", "url": "u", "schema_version": 2}', "upgrade cdnas"),
        (Answer.parse, b'{"id": "a", "label": "huge"}', "unknown label 'huge'; use one of none, mild, severe, unsure"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_its_cause_briefly(read, raw, cause):
    with pytest.raises(InvalidMessageError, match=cause) as refusal:
        read(raw)
    assert len(str(refusal.value)) < 200


def test_ordinary_variations_are_read():
    image = Image.parse(b'\xef\xbb\xbf{"id": 672443079828180992, "data": "data:image/png;base64,aG\\nk", "extra": 1}')
    assert (image.id, image.data, image.event) == ("672443079828180992", b"hi", "default")
    assert Answer.parse('{"id": "a", "label": " Severe "}').label == "severe"


def test_every_public_name_can_be_imported():
    assert [getattr(cdnas, name).__name__ for name in cdnas.__all__] == cdnas.__all__
