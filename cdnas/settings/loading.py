"""Reading settings from a file, the environment and the command line."""

import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, get_args, get_origin

from cdnas.errors import shorten
from cdnas.settings.keys import SettingsError, changed, fields, flatten
from cdnas.settings.root import Settings

ENVIRONMENT_PREFIX = "CDNAS_"


def load_settings(
    config: Path | str | None = None, overrides: Iterable[str] = (), environment: Mapping[str, str] | None = None
) -> Settings:
    """The defaults, then the TOML file, then `CDNAS_SECTION__KEY` variables, then `key=value` overrides."""
    return changed(Settings(), given_settings(config, overrides, environment))


def given_settings(
    config: Path | str | None = None, overrides: Iterable[str] = (), environment: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """Only the settings that the user wrote, by dotted key and not yet validated."""
    given = {} if config is None else _from_file(Path(config))
    for name, text in sorted((os.environ if environment is None else environment).items()):
        if name.startswith(ENVIRONMENT_PREFIX) and "__" in name:
            key = name.removeprefix(ENVIRONMENT_PREFIX).lower().replace("__", ".")
            given[key] = _from_text(key, text)
    for override in overrides:
        key, equals, text = override.partition("=")
        if not equals:
            raise SettingsError(f"write a setting as key=value, got {shorten(override)}")
        key = key.strip().lower()
        given[key] = _from_text(key, text.strip())
    return given


def _from_file(path: Path) -> dict[str, Any]:
    try:
        given = flatten(Settings, tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except OSError as error:
        raise SettingsError(f"cannot read the config file {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeError, RecursionError) as error:
        raise SettingsError(f"{path} is not valid TOML: {error}") from None
    for key, field in fields(Settings):
        if isinstance(given.get(key), str) and Path in (field.annotation, *get_args(field.annotation)):
            given[key] = str(path.parent / Path(given[key]).expanduser())
    return given


def _from_text(key: str, text: str) -> Any:
    """Lists and tables are written as in TOML. Anything else stays text, for the field's own type to read."""
    field = dict(fields(Settings)).get(key)
    kinds = {get_origin(kind) for kind in (field.annotation, *get_args(field.annotation))} if field else set()
    if not kinds & {list, tuple, dict}:
        return text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text
    if not text.startswith(("[", "{")):
        return [part.strip() for part in text.split(",") if part.strip()]
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SettingsError(f"invalid setting {key}: write a list or table as in TOML ({error})") from None
