"""`cdnas tail`"""

import json
from contextlib import suppress
from itertools import islice
from typing import Annotated, Any

import typer

from cdnas.cli.kafka_options import BrokerOption
from cdnas.cli.options import ConfigOption, SetOption, settings_from
from cdnas.errors import CdnasError, shorten
from cdnas.streams.broker import Broker


def tail(
    topic: Annotated[str, typer.Argument(metavar="TOPIC", help="Such as assessments, crowd-queries or dead-letters.")],
    broker: BrokerOption,
    from_start: Annotated[
        bool, typer.Option("--from-start/--from-now", help="Begin with the oldest message, or the next new one.")
    ] = True,
    follow: Annotated[bool, typer.Option(help="Wait for new messages, or stop at the present end.")] = True,
    limit: Annotated[int | None, typer.Option(min=1, metavar="N", help="Stop after this many messages.")] = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
) -> None:
    """Print a topic's messages as JSON Lines."""
    from cdnas.streams.clients import consumer, records_so_far
    from cdnas.streams.topics import layouts

    settings = settings_from(config, overrides)
    known = layouts(settings.topics)
    name = topic if topic in known else topic.removeprefix(f"{settings.topics.prefix}.")
    if name not in known:
        raise CdnasError(f"unknown topic {shorten(topic)}; use one of {', '.join(known)}")
    with suppress(KeyboardInterrupt), consumer(Broker.at(broker, settings), name, from_start=from_start) as client:
        for record in islice(client if follow else records_so_far(client), limit):
            print(_as_line(record), flush=True)


def _as_line(record: Any) -> str:
    """What is not JSON, such as a raw photo, is shown as its headers and size. Control characters are escaped."""
    try:
        return json.dumps(json.loads(record.value), separators=(",", ":"))
    except (ValueError, TypeError, RecursionError):
        headers = {name: (value or b"").decode(errors="replace") for name, value in record.headers}
        return json.dumps({**headers, "bytes": len(record.value or b"")}, separators=(",", ":"))


def register(app: typer.Typer) -> None:
    app.command()(tail)
