"""`cdnas topics`"""

import typer

from cdnas.cli.kafka_options import BrokerOption
from cdnas.cli.options import ConfigOption, SetOption, settings_from, stdout
from cdnas.streams.broker import Broker


def topics(broker: BrokerOption, config: ConfigOption = None, overrides: SetOption = None) -> None:
    """Create the Kafka topics that are missing, and list them all."""
    from cdnas.streams.topics import ensure_topics

    partitions = ensure_topics(Broker.at(broker, settings_from(config, overrides)))
    width = max(map(len, partitions))
    for name, count in partitions.items():
        stdout.print(f"{name:{width}}  {count} partition{'s' * (count != 1)}")


def register(app: typer.Typer) -> None:
    app.command()(topics)
