"""`cdnas crowd`"""

import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from cdnas.cli.options import ConfigOption, SetOption, settings_from, stderr
from cdnas.errors import CdnasError
from cdnas.messages import DEFAULT_POOL, Answer
from cdnas.platforms.pipeline import Crowd, Pipeline
from cdnas.settings import Settings

_SHOWN_PROBLEMS = 20

Broker = Annotated[str | None, typer.Option(metavar="URL", help="Kafka, as kafka://host:port or host:port.")]
Server = Annotated[str | None, typer.Option(metavar="URL", help="A running `cdnas serve`, in place of --broker.")]
TokenFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Holds the token for --server. By default, CDNAS_TOKEN does.")
]
Pool = Annotated[
    str, typer.Option(metavar="NAME", help="These people's pool. They get its queries, and those open to anyone.")
]
Event = Annotated[str | None, typer.Option(metavar="NAME", help="Only this event. By default, all.")]


def label_studio(
    url: Annotated[str, typer.Argument(metavar="URL", help="Label Studio's address.")],
    project: Annotated[
        str, typer.Option(metavar="TITLE|NUMBER", help="The project. A title that does not exist is created.")
    ] = "cdnas",
    api_key_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Holds Label Studio's token. By default, LABEL_STUDIO_API_KEY does."),
    ] = None,
    broker: Broker = None,
    server: Server = None,
    token_file: TokenFile = None,
    pool: Pool = DEFAULT_POOL,
    event: Event = None,
    interval: Annotated[float, typer.Option(metavar="SECONDS", help="The pause between polls.")] = 5,
    once: Annotated[bool, typer.Option("--once", help="Exchange what is there now, and stop.")] = False,
    config: ConfigOption = None,
    overrides: SetOption = None,
) -> None:
    """Send queries to a Label Studio project and bring its answers back, until stopped."""
    from cdnas.platforms.http import TokenSource
    from cdnas.platforms.label_studio import Connector, LabelStudio, poll, prepare_project

    if not 0.1 <= interval <= 3600:
        raise CdnasError(f"--interval must be from 0.1 to 3600 seconds, got {interval:g}")
    crowd, studio = _crowd(pool, event), LabelStudio(url, TokenSource("LABEL_STUDIO_API_KEY", api_key_file))
    if not once:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), _pipeline(broker, server, token_file, settings_from(config, overrides)) as source:
        prepared = prepare_project(studio, project)
        stderr.print(f"Annotators work at {studio.server.url}/projects/{prepared.id}/data?labeling=1")
        steps = poll(Connector(source, studio, prepared, crowd), interval)
        for number, step in enumerate(islice(steps, 1 if once else None)):
            if number == 0 or step.photos_added or step.answers_sent:
                stderr.print(
                    f"Photos added: {step.photos_added:,}. Answers sent: {step.answers_sent:,}. "
                    f"Photos waiting: {step.photos_waiting:,}."
                )


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of batches. It is created if missing.")],
    broker: Broker = None,
    server: Server = None,
    token_file: TokenFile = None,
    pool: Pool = DEFAULT_POOL,
    event: Event = None,
    limit: Annotated[int | None, typer.Option(min=1, metavar="N", help="The most queries in the batch.")] = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
) -> None:
    """Write the open queries that no earlier batch has, as a CSV file and pictures. Prints the file's path."""
    from cdnas.platforms.batches import BatchFolder

    crowd, batches = _crowd(pool, event), BatchFolder(folder)
    earlier = {query.query_id for query in batches.exported()}
    with _pipeline(broker, server, token_file, settings_from(config, overrides)) as source:
        queries = source.open_queries()
    ours = [query for query in queries if crowd.may_answer(query)]
    if batch := [query for query in ours if query.query_id not in earlier][:limit]:
        print(batches.add(batch, pool))
        due = min(query.deadline for query in batch)
        stderr.print(f"Queries exported: {len(batch):,}. The first expires at {due:%Y-%m-%d %H:%M} UTC.")
    else:
        others = len(queries) - len(ours)
        stderr.print(f"No new queries. In earlier batches: {len(ours):,}. For other pools or events: {others:,}.")


def import_(
    results: Annotated[Path, typer.Argument(metavar="FILE", help="A table with a label for each answer.")],
    batches: Annotated[
        Path | None,
        typer.Option(metavar="DIR", exists=True, file_okay=False, help="The export's folder. By default, FILE's own."),
    ] = None,
    broker: Broker = None,
    server: Server = None,
    token_file: TokenFile = None,
    pool: Annotated[str | None, typer.Option(metavar="NAME", help="The pool of rows that name none.")] = None,
    event: Annotated[str | None, typer.Option(metavar="NAME", help="The event of rows that name none.")] = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
) -> None:
    """Send a table of answers. Importing it again changes nothing. A bad row is named, and the exit status is 1."""
    from cdnas.platforms.batches import BatchFolder
    from cdnas.platforms.results import ResultReader

    read = ResultReader(BatchFolder(batches or results.parent).exported(), event, pool).read(results)
    with _pipeline(broker, server, token_file, settings_from(config, overrides)) as source:
        source.send(read.answers)
    for problem in read.problems[:_SHOWN_PROBLEMS]:
        stderr.print(f"not sent: {problem}")
    stderr.print(f"Answers sent: {len(read.answers):,}. Rows without a label: {read.blank:,}.")
    if read.overdue:
        stderr.print(
            f"warning: {read.overdue:,} of them answer expired queries, and may become dead letters; "
            "raise crowd.answer_deadline_s to the time that a batch takes"
        )
    if read.problems:
        raise CdnasError(f"rows not sent: {len(read.problems):,}; mend them and import the whole file again")


def _crowd(pool: str, event: str | None) -> Crowd:
    Answer.build(id="any", label="none", pool=pool)  # A name that no answer can carry should fail before people work.
    return Crowd(pool, event)


@contextmanager
def _pipeline(
    broker: str | None, server: str | None, token_file: Path | None, settings: Settings
) -> Iterator[Pipeline]:
    if server and not broker:
        from cdnas.platforms.http import TokenSource
        from cdnas.platforms.service import ServedPipeline

        yield ServedPipeline(server, TokenSource("CDNAS_TOKEN", token_file))
    elif broker and not server:
        from cdnas.platforms.kafka import kafka_pipeline

        with kafka_pipeline(broker, settings) as pipeline:
            yield pipeline
    else:
        raise CdnasError("say where the pipeline runs: give either --server URL for `cdnas serve`, or --broker URL")


def register(app: typer.Typer) -> None:
    crowd = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Work with a crowd on another platform.")
    crowd.command()(label_studio)
    crowd.command()(export)
    crowd.command("import")(import_)
    app.add_typer(crowd, name="crowd")
