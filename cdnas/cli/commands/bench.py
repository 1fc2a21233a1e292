"""`cdnas bench`."""

import json
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from cdnas.cli.options import ConfigOption, ModelOption, SetOption, settings_from, stderr, stdout
from cdnas.errors import CdnasError
from cdnas.settings import Settings


def bench(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[PATH]...", help="Photos, folders or manifests. By default, drawn scenes."),
    ] = None,
    count: Annotated[int, typer.Option(min=1, max=10_000, metavar="N", help="The most photos to use.")] = 100,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    model: ModelOption = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
) -> None:
    """Measure how fast this machine rates photos, stage by stage."""
    from cdnas.cli.timing import measure
    from cdnas.demo.island import draw_photos

    settings = settings_from(config, overrides, model)
    with TemporaryDirectory(prefix="cdnas-bench-") as folder:
        photos = _usable(paths, settings) if paths else (row.path for row in draw_photos(Path(folder), count))
        stderr.print(f"Measuring with {'your photos' if paths else 'drawn scenes'}")
        found = measure(list(islice(photos, count)), settings)
    if as_json:
        stdout.print(json.dumps(found, indent=2))
        return
    stages, total = found["stage_ms"], sum(found["stage_ms"].values())
    stdout.print(f"{found['processor']}; {found['runtime']}; loaded in {found['load_s']:.1f} s\n")
    stdout.print(f"{'One photo at a time':<32}{'ms':>8}{'share':>8}")
    for name, milliseconds in [*stages.items(), ("total", total)]:
        stdout.print(f"{name:<32}{milliseconds:>8.1f}{milliseconds / total:>8.0%}")
    stdout.print(f"\nAt full load: {found['photos_per_s']:,.1f} photos a second, over {found['photos']:,} photos")


def _usable(paths: list[Path], settings: Settings) -> Iterator[Path]:
    from cdnas.images import decode, read_file
    from cdnas.tables import BadRow, scan_photos

    for row in scan_photos(paths, None):
        try:
            if isinstance(row, BadRow):
                raise CdnasError(row.reason)
            decode(read_file(row.path, settings.images), settings.images)
        except CdnasError as error:
            stderr.print(f"warning: left out {row.id!r}: {error}")
        else:
            yield row.path


def register(app: typer.Typer) -> None:
    app.command()(bench)
