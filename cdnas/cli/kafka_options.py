"""The option that the Kafka commands share."""

from typing import Annotated

import typer

BrokerOption = Annotated[str, typer.Option("--broker", metavar="URL", help="Kafka, as kafka://host:port or host:port.")]
