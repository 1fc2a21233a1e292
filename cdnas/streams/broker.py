"""Where Kafka is and how to connect. Every client, in any library, takes its options from here."""

import re
from dataclasses import dataclass
from typing import Any

from cdnas.errors import CdnasError, shorten
from cdnas.settings import Settings

_ADDRESS = re.compile(r"(?:kafka://)?(?P<host>[\w.-]+|\[[0-9A-Fa-f:]+\])(?::(?P<port>[0-9]{1,5}))?/?")
_DEFAULT_PORT = 9092


class BrokerError(CdnasError):
    """Kafka cannot be reached, or refused a request."""


@dataclass(frozen=True)
class Broker:
    """One pipeline's place on a Kafka cluster."""

    servers: tuple[str, ...]
    settings: Settings

    @classmethod
    def at(cls, url: str, settings: Settings) -> "Broker":
        """`url` is `kafka://host:port` or `host:port`, or several with commas between."""
        servers = []
        for address in re.split("[,;]", url):
            match = _ADDRESS.fullmatch(address.strip())
            if not match or not 0 < int(match["port"] or _DEFAULT_PORT) < 65536:
                without_password = address.rpartition("@")[2]
                raise BrokerError(f"write a broker as kafka://host:port or host:port, got {shorten(without_password)}")
            servers.append(f"{match['host']}:{match['port'] or _DEFAULT_PORT}")
        return cls(tuple(servers), settings)

    def __str__(self) -> str:
        return ",".join(self.servers)

    def topic(self, name: str) -> str:
        return f"{self.settings.topics.prefix}.{name}"

    def group(self, role: str) -> str:
        """The consumer group, and Faust app id, of the workers with this role."""
        return f"{self.settings.topics.prefix}-{role}"

    def client_options(self) -> dict[str, Any]:
        """For kafka-python and aiokafka, which name their connection options alike."""
        return {"bootstrap_servers": list(self.servers), "client_id": "cdnas"}

    def faust_options(self) -> dict[str, Any]:
        return {"broker": [f"kafka://{server}" for server in self.servers], "broker_client_id": "cdnas"}
