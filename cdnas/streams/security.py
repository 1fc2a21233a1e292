"""TLS and SASL for Kafka clients. No error from here holds a secret."""

import ssl
from pathlib import Path
from typing import Any

from pydantic import SecretStr

from cdnas.settings import SettingsError
from cdnas.settings.streams import KafkaSettings


def security_options(settings: KafkaSettings) -> dict[str, Any]:
    """As kafka-python and aiokafka take them. Reads the files that the settings name."""
    wants_tls = bool(settings.username or settings.ca_file or settings.cert_file)
    tls = wants_tls if settings.tls is None else settings.tls
    password = _secret("password", settings.password, settings.password_file)
    if bool(settings.username) != bool(password):
        raise SettingsError("SASL needs both kafka.username and kafka.password or kafka.password_file")
    options: dict[str, Any] = {"security_protocol": "SSL", "ssl_context": _context(settings)} if tls else {}
    if settings.username:
        options |= {
            "security_protocol": "SASL_SSL" if tls else "SASL_PLAINTEXT",
            "sasl_mechanism": settings.sasl_mechanism,
            "sasl_plain_username": settings.username,
            "sasl_plain_password": password,
        }
    return options


def _context(settings: KafkaSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise SettingsError(f"cannot use kafka.ca_file {settings.ca_file} as PEM: {error.strerror}") from None
    if settings.key_file and not settings.cert_file:
        raise SettingsError("kafka.key_file needs kafka.cert_file")
    if settings.cert_file:
        # Given no password at all, OpenSSL would wait for one on the terminal.
        password = _secret("key_password", settings.key_password, settings.key_password_file)
        try:
            context.load_cert_chain(settings.cert_file, settings.key_file, lambda: password)
        except OSError as error:
            raise SettingsError(
                f"cannot use kafka.cert_file {settings.cert_file} with its key and key password: {error.strerror}"
            ) from None
    return context


def _secret(name: str, value: SecretStr | None, file: Path | None) -> str:
    if value and file:
        raise SettingsError(f"give kafka.{name} or kafka.{name}_file, not both")
    if file is None:
        return value.get_secret_value() if value else ""
    try:
        return file.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise SettingsError(f"cannot read kafka.{name}_file {file}: {error.strerror}") from None
    except UnicodeError:
        raise SettingsError(f"kafka.{name}_file {file} is not UTF-8 text") from None
