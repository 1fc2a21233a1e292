"""The folder that the demo leaves behind, for other commands to be tried on."""

import os
from collections.abc import Iterable
from pathlib import Path

from cdnas.errors import CdnasError
from cdnas.reports import FORMATS, replacing
from cdnas.streams.batch import Batch
from cdnas.tables import CsvWriter, ManifestRow, VoteRow
from cdnas.tables.folders import path_as_id

_NOTE = """Written by `cdnas demo`, which replaces these files each time it runs.

photos/        Drawn scenes of a made-up storm, unless the demo was given --photos.
manifest.csv   The photos, with their true labels, times and places.
votes.csv      Votes by a simulated crowd.
assessments.*  The results, as JSON Lines, CSV and GeoJSON.
"""


def claim(folder: Path) -> None:
    """Make the folder, unless it holds files that the demo did not write."""
    note = folder / "README.txt"
    is_ours = note.is_file() and note.read_bytes().startswith(_NOTE[:23].encode())
    if folder.exists() and not is_ours and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise CdnasError(f"{folder} holds other files; give --out a new or empty folder")
    with replacing(note) as file:
        file.write(_NOTE)


def write_inputs(folder: Path, photos: Iterable[ManifestRow], votes: Iterable[VoteRow]) -> None:
    with replacing(folder / "manifest.csv") as file:
        writer = CsvWriter(file, ["id", "path", "label", "event", "posted_at", "lat", "lon"])
        for photo in photos:
            path = path_as_id(Path(os.path.relpath(photo.path.parent.resolve() / photo.path.name, folder.resolve())))
            writer.write([photo.id, path, photo.label, photo.event, photo.posted_at, photo.lat, photo.lon])
    with replacing(folder / "votes.csv") as file:
        writer = CsvWriter(file, ["task", "worker", "label"])
        for vote in votes:
            writer.write([vote.task, vote.worker, vote.label])


def write_results(folder: Path, batch: Batch) -> None:
    for suffix, form in FORMATS.items():
        with replacing(folder / f"assessments{suffix}") as file:
            file.writelines(form.render(batch.results()))
