"""How well reposts are matched and unrelated pictures are gated: `python -m benchmarks.filters [--write]`."""

import argparse
from random import Random

import numpy as np
import PIL.Image

from benchmarks.filter_pictures import COPIES, LOOKALIKES, saved
from benchmarks.pages import publish, table
from benchmarks.unseen_events import MANIFEST, scored_streams
from cdnas.assessor.reposts import HashIndex
from cdnas.images import decode
from cdnas.images.fingerprint import fingerprint
from cdnas.messages import Image, Scored
from cdnas.models.scorer import Scorer
from cdnas.settings import Settings
from cdnas.tables import ManifestRow, read_manifest

SETTINGS = Settings()
COPIED_EVERY = 5
DRAWN = 200
GATES = (0.02, 0.05, 0.1, 0.2, 0.3)


def share(count: int, total: int) -> str:
    return f"{count:,} of {total:,} ({count / total:.1%})"


def follow(entries: list[Scored]) -> tuple[HashIndex, dict[str, str]]:
    """The index after the entries have streamed as one event, and each repost's original."""
    index, originals = HashIndex(), {}
    for entry in entries:
        if entry.fingerprint and (original := index.nearest(entry.fingerprint, SETTINGS.filters.max_distance)):
            originals[entry.id] = original
        elif entry.fingerprint:
            index.add(entry.id, entry.fingerprint)
    return index, originals


def copies_table(rows: list[ManifestRow], entries: list[Scored]) -> str:
    (index, originals), lines = follow(entries), []
    for name, copy in COPIES.items():
        right = wrong = 0
        for row in rows:
            with PIL.Image.open(row.path) as picture:
                bits = fingerprint(decode(copy(picture.convert("RGB")), SETTINGS.images))
            if bits and (found := index.nearest(bits, SETTINGS.filters.max_distance)):
                own = found in (row.id, originals.get(row.id))
                right, wrong = right + own, wrong + (not own)
        lines.append([name, share(right, len(rows)), wrong])
    return table(["Copy", "Matched to its original", "Matched to another photo"], lines)


def distinct_table(real: list[Scored]) -> str:
    scorer, sets = Scorer(SETTINGS), {"Real photos": real}
    for name, draw in LOOKALIKES.items():
        images = (Image(id=str(seed), data=saved(draw(Random(seed)))) for seed in range(DRAWN))
        sets[name] = [entry for entry in scorer.stream(images) if isinstance(entry, Scored)]
    lines = []
    for name, entries in sets.items():
        originals = follow(entries)[1]
        print(f"{name}, matched: {originals}")
        blank = sum(entry.fingerprint is None for entry in entries)
        lines.append([name, share(len(originals), len(entries)), blank, held_back(entries)])
    return table(["Pictures", "Matched to an earlier one", "No hash", "Held back as unrelated"], lines)


def held_back(entries: list[Scored], gate: float = SETTINGS.filters.min_relevance) -> str:
    return share(int(np.sum([entry.relevance < gate for entry in entries])), len(entries))


def gate_table(rows: list[ManifestRow], entries: list[Scored]) -> str:
    by_id = {entry.id: entry for entry in entries}
    groups = [[by_id[row.id] for row in rows if row.label == label] for label in ("severe", "mild")]
    groups.append([by_id[row.id] for row in rows if row.extra["informative"] == "not_informative"])
    lines = [[f"{gate:g}", *(held_back(group, gate) for group in groups)] for gate in GATES]
    return table(["`filters.min_relevance`", "Severe held back", "Mild held back", "Unrelated held back"], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="put the tables into docs/filters.md")
    write = parser.parse_args().write
    rows = read_manifest(MANIFEST)
    entries = [entry for stream in scored_streams().values() for entry in stream]
    publish("filters.md", "gate", gate_table(rows, entries), write)
    publish("filters.md", "distinct", distinct_table(entries), write)
    publish("filters.md", "copies", copies_table(rows[::COPIED_EVERY], entries), write)


if __name__ == "__main__":
    main()
