"""Where Kafka is and how to connect. Every client, in any library, takes its options from here."""

import re
from dataclasses import dataclass, field
from typing import Any

from cdnas.errors import CdnasError, shorten
from cdnas.settings import Settings
from cdnas.streams.security import security_options

_ADDRESS = re.compile(r"(?:kafka://)?(?P<host>[\w.-]+|\[[0-9A-Fa-f:]+\])(?::(?P<port>[0-9]{1,5}))?/?")
_DEFAULT_PORT = 9092


class BrokerError(CdnasError):
    """Kafka cannot be reached, or refused a request."""


@dataclass(frozen=True)
class Broker:
    """One pipeline's place on a Kafka cluster."""

    servers: tuple[str, ...]
    settings: Settings
    _security: dict[str, Any] = field(repr=False, compare=False)

    @classmethod
    def at(cls, url: str, settings: Settings) -> "Broker":
        """`url` is `kafka://host:port` or `host:port`, or several with commas between."""
        servers = []
        if "@" in url:
            raise BrokerError("write a broker as kafka://host:port; a login goes in kafka.username and kafka.password")
        for address in re.split("[,;]", url):
            match = _ADDRESS.fullmatch(address.strip())
            if not match or not 0 < int(match["port"] or _DEFAULT_PORT) < 65536:
                raise BrokerError(f"write a broker as kafka://host:port or host:port, got {shorten(address)}")
            servers.append(f"{match['host']}:{match['port'] or _DEFAULT_PORT}")
        return cls(tuple(servers), settings, security_options(settings.kafka))

    def __str__(self) -> str:
        return ",".join(self.servers)

    def topic(self, name: str) -> str:
        return f"{self.settings.topics.prefix}.{name}"

    def group(self, role: str) -> str:
        """The consumer group, and Faust app id, of the workers with this role."""
        return f"{self.settings.topics.prefix}-{role}"

    def client_options(self) -> dict[str, Any]:
        """For kafka-python and aiokafka, which name their connection options alike."""
        return {"bootstrap_servers": list(self.servers), "client_id": "cdnas", **self._security}

    def faust_options(self) -> dict[str, Any]:
        from faust.auth import Credentials, SASLCredentials, SSLCredentials

        context = self._security.get("ssl_context")
        credentials: Credentials | None = SSLCredentials(context) if context else None
        if "sasl_mechanism" in self._security:
            credentials = SASLCredentials(
                username=self._security["sasl_plain_username"],
                password=self._security["sasl_plain_password"],
                mechanism=self._security["sasl_mechanism"],
                ssl_context=context,
            )
        servers = [f"kafka://{server}" for server in self.servers]
        return {"broker": servers, "broker_client_id": "cdnas", "broker_credentials": credentials}
