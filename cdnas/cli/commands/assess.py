"""`cdnas assess`."""

import io
import sys
from contextlib import AbstractContextManager, closing, nullcontext
from pathlib import Path
from typing import Annotated, TextIO

import typer

from cdnas.cli.options import ConfigOption, ModelOption, SetOption, settings_from, stderr
from cdnas.errors import CdnasError
from cdnas.messages import Image


def assess(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Photos, folders or manifests.")],
    model: ModelOption = None,
    event: Annotated[str | None, typer.Option(metavar="NAME", help="The event, in place of any in a manifest.")] = None,
    votes: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A recorded crowd: a table of task, worker and label.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .jsonl, .csv or .geojson file. By default, JSON Lines on stdout."),
    ] = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
) -> None:
    """Rate photos, and write each one's newest assessment in input order."""
    from cdnas.cli.batch_run import print_summary, run_embedded
    from cdnas.crowd.recorded import RecordedCrowd
    from cdnas.reports import FORMATS, format_of, replacing
    from cdnas.streams.batch import Batch
    from cdnas.tables import read_votes, scan_photos

    settings = settings_from(config, overrides, model)
    if event is not None:
        Image.build(id="any", event=event, path="any")  # A bad name fails once here, not for every photo.
    if out == Path("-"):
        out = None
    if out and out.exists() and any(path and path.exists() and out.samefile(path) for path in (*paths, votes)):
        raise CdnasError(f"--out would overwrite the input {out}; choose another name")
    render = (format_of(out) if out else FORMATS[".jsonl"]).render
    recorded = read_votes(votes, damage=True, skip_bad=True) if votes else []

    with closing(Batch(scan_photos(paths, event), settings)) as batch:
        if next(batch.results(), None) is None:
            raise CdnasError(f"found no photos in {', '.join(map(str, paths))}")
        if votes:
            voted = {(vote.event, vote.task) for vote in recorded}
            if not any({(None, image.id), (image.event, image.id)} & voted for image in batch.images()):
                stderr.print(f"warning: no vote in {votes} is on these photos; a task must be a photo's id")
        with replacing(out) if out else _standard_output() as file:
            run_embedded(batch, settings, RecordedCrowd(recorded) if votes else None)
            file.writelines(render(batch.results()))
        assessed = print_summary(batch, stderr)
    if out:
        stderr.print(f"Wrote {out}")
    if not assessed:
        raise CdnasError("no photo could be assessed")


def _standard_output() -> AbstractContextManager[TextIO]:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", line_buffering=True)
    return nullcontext(sys.stdout)


def register(app: typer.Typer) -> None:
    app.command()(assess)
