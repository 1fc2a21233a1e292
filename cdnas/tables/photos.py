"""The photos that a command was given, as files, folders or manifests."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from cdnas.errors import shorten
from cdnas.tables.folders import is_clutter, is_photo, path_as_id, scan_folder
from cdnas.tables.manifests import BadRow, ManifestRow, scan_manifest
from cdnas.tables.rows import TableError

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".jsonl")
_log = logging.getLogger(__name__)


def read_manifest(path: Path | str) -> list[ManifestRow]:
    """A manifest's photos. The first bad row raises `TableError`."""
    return list(_strictly(_kept_apart(scan_manifest(Path(path)))))


def find_photos(folder: Path | str) -> list[ManifestRow]:
    """The photos under a folder, labelled if they are in a folder per class."""
    return list(_strictly(scan_folder(Path(folder))))


def collect_photos(paths: Iterable[Path | str], event: str | None = None) -> Iterator[ManifestRow]:
    """The photos of files, folders and manifests. The first bad row raises `TableError`."""
    return _strictly(scan_photos(paths, event))


def scan_photos(paths: Iterable[Path | str], event: str | None = None) -> Iterator[ManifestRow | BadRow]:
    """Like `collect_photos`, but a bad row is yielded, and a bad optional cell is noted in its row's `problems`.

    `event` replaces the manifests' events. No two photos share an event and an id.
    """
    rows = (row for path in paths for row in _scan(Path(path)))
    return _kept_apart(replace(row, event=event) if event else row for row in rows)


def _scan(path: Path) -> Iterator[ManifestRow | BadRow]:
    if not path.exists():
        raise TableError(f"{path_as_id(path)} does not exist")
    name = path_as_id(Path(path.name))
    if is_clutter(path):
        return
    if path.is_dir():
        yield from scan_folder(path)
    elif is_photo(path):
        yield ManifestRow(name, path)
    else:
        try:
            yield from scan_manifest(path)
        except TableError as error:
            if path.suffix.lower() in TABLE_SUFFIXES:
                raise
            yield BadRow(name, None, f"neither a photo nor a manifest: {error}")  # Such as the notes in `folder/*`.


def _kept_apart(rows: Iterable[ManifestRow | BadRow]) -> Iterator[ManifestRow | BadRow]:
    """A photo that is listed again is dropped. Another photo with a taken id is known by its path instead."""
    seen: dict[tuple[str | None, str], tuple[int, str | None]] = {}
    renamed = 0
    for row in rows:
        if isinstance(row, BadRow):
            yield row
            continue
        file, name = hash(row.path.absolute()), row.id
        while (earlier := seen.get((row.event, name))) and earlier[0] != file:
            name = path_as_id(row.path) if name == row.id != path_as_id(row.path) else f"{name}+"
        if earlier:
            if row.label and earlier[1] and row.label != earlier[1]:
                yield BadRow(name, row.event, f"{shorten(name)} is listed as both {earlier[1]} and {row.label}")
            continue
        if name != row.id and (renamed := renamed + 1) == 1:
            _log.warning(f"two photos have the id {shorten(row.id)}; later ones are known by path, such as {name!r}")
        seen[row.event, name] = file, row.label
        yield replace(row, id=name)


def _strictly(rows: Iterable[ManifestRow | BadRow]) -> Iterator[ManifestRow]:
    for row in rows:
        if isinstance(row, BadRow):
            raise TableError(row.reason)
        if row.problems:
            raise TableError(row.problems[0])
        yield row
