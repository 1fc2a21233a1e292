"""The records of a stored checkpoint, as `cdnas.snapshots` holds them, and the snapshot inside."""

import pytest

from cdnas.assessor import Assessor
from cdnas.errors import CdnasError
from cdnas.messages import Flush, Voted
from cdnas.streams.routing import Router
from cdnas.streams.worker.snapshots import SnapshotStore
from tests import synthetic
from tests.ops.stored_state import EVENT, OFFSET, PHOTOS, photos, read_rows


def test_a_stored_checkpoint_opens_and_continues():
    store = SnapshotStore(0, read_rows(), write=None)
    assert (store.index.offset, store.index.for_all.since(0)) == (OFFSET, {"window.size": 6})
    status = Assessor.restore(store.read(EVENT)).status()
    assert (status.images, status.duplicates, status.window_fill) == (PHOTOS, 1, 6)
    assert (status.crowd.votes_received, status.crowd.open_queries) == (10, 5)

    router = Router(store.index.for_all, lambda event: Assessor.restore(store.read(event)))
    entries = [*photos(), Voted(event=EVENT, id="p2", worker="late", label="none"), Flush(event=EVENT)]
    newest = synthetic.newest([output for entry in entries for output in router.handle(entry)])
    assert "p1" not in newest, "a photo that was final is known, and its redelivery changes nothing"
    assert all(newest[f"p{number}"].status == "final" for number in range(PHOTOS - 6, PHOTOS + 10))
    assert newest[f"p{PHOTOS}"].votes == 1
    assert (newest["p3"].duplicate_of, newest["p3"].label) == ("p2", newest["p2"].label)
    assert newest["p2"].revision > 2
    assert router.loaded[EVENT].status().images == PHOTOS + 10


def test_newer_versions_are_refused():
    rows = read_rows()
    snapshot = SnapshotStore(0, rows, write=None).read(EVENT)
    with pytest.raises(CdnasError, match=r"version 2.*upgrade cdnas"):
        Assessor.restore(snapshot.replace(b"snapshot 1\n", b"snapshot 2\n", 1))
    with pytest.raises(CdnasError, match=r"format 2.*upgrade cdnas"):
        SnapshotStore(0, {b"2" + key[1:]: value for key, value in rows.items()}, write=None)
