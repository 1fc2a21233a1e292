import asyncio
import random

import pytest

from cdnas.streams.routing import ChangesForAll
from cdnas.streams.worker.snapshots import CHUNK_BYTES, Saved, SnapshotStore, StateError


class Changelog:
    """Stands in for the topic: an ordered list of writes, which any number of workers can recover from."""

    def __init__(self):
        self.writes = []

    async def write(self, changes):
        self.writes += changes.items()

    def rows(self, until=None):
        return {key: value for key, value in dict(self.writes[:until]).items() if value is not None}

    def recover(self, until=None):
        return SnapshotStore(0, self.rows(until), self.write)


def state(name, size=3 * CHUNK_BYTES + 1):
    return random.Random(name).randbytes(size)


def checkpoint(store, offset, prune=True, **snapshots):
    async def steps():
        saved = {event: Saved(blob=await store.add(offset, data), closed=False) for event, data in snapshots.items()}
        await store.switch(offset, saved, ChangesForAll())
        if prune:
            await store.prune()

    asyncio.run(steps())


def contents(store):
    return store.index.offset, {event: store.read(event) for event in store.index.events}


def test_a_crash_after_any_write_leaves_the_old_checkpoint_or_the_new():
    changelog = Changelog()
    store = changelog.recover()
    checkpoint(store, 10, flood=state("old"), fire=state("kept"))
    start = len(changelog.writes)
    checkpoint(store, 20, flood=state("new"))
    old = 10, {"flood": state("old"), "fire": state("kept")}
    new = 20, {"flood": state("new"), "fire": state("kept")}
    recovered = [contents(changelog.recover(until)) for until in range(start, len(changelog.writes) + 1)]
    assert recovered[0] == old
    assert recovered == [old] * recovered.count(old) + [new] * recovered.count(new)
    assert recovered[-1] == new


def test_records_stay_small_and_old_checkpoints_are_deleted():
    changelog = Changelog()
    store = changelog.recover()
    for offset in (1, 2, 3):
        checkpoint(store, offset, flood=state(offset, 15_000_000))
    assert max(len(value or b"") for _, value in changelog.writes) <= CHUNK_BYTES
    assert sum(map(len, changelog.rows().values())) < 15_001_000


@pytest.mark.parametrize("stale_offset", [15, 20, 25])
def test_a_worker_that_lost_the_partition_cannot_damage_its_successor(stale_offset):
    changelog = Changelog()
    paused = changelog.recover()
    checkpoint(paused, 10, flood=state("flood at 10"), fire=state("fire"))
    successor = changelog.recover()
    checkpoint(successor, 20, flood=state("flood at 20"))
    # Its commit would fail, so it never prunes.
    checkpoint(paused, stale_offset, prune=False, flood=state(f"flood at {stale_offset}"))

    furthest = max(20, stale_offset)
    assert contents(changelog.recover()) == (furthest, {"flood": state(f"flood at {furthest}"), "fire": state("fire")})
    checkpoint(changelog.recover(), 30, flood=b"flood at 30")
    assert len(changelog.rows()) == 1 + 1 + 4


def test_a_newer_format_and_a_damaged_snapshot_are_refused():
    changelog = Changelog()
    checkpoint(changelog.recover(), 1, flood=b"state")
    changelog.writes[0] = changelog.writes[0][0], b"other"
    with pytest.raises(StateError, match="'flood' is damaged"):
        changelog.recover().read("flood")
    changelog.writes.append((b"2/0/something", b"new"))
    with pytest.raises(StateError, match=r"format 2.*upgrade"):
        changelog.recover()
