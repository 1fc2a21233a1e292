"""Reading settings from a file, the environment and the command line."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, get_args, get_origin

from cdnas.errors import CdnasError, shorten
from cdnas.settings.keys import SettingsError, changed, fields, flatten
from cdnas.settings.plan_files import PLAN_KEYS, with_plans
from cdnas.settings.root import Settings
from cdnas.tables.encodings import decode, read_bytes

ENVIRONMENT_PREFIX = "CDNAS_"
MAX_CONFIG_BYTES = 1 << 20
_BACKSLASH_REMEDY = "put a path with backslashes in single quotes, or use forward slashes"
_SLIPS = {
    r'".*\\': _BACKSLASH_REMEDY,
    r"=\s*-?\d+,\d": "write a decimal point, not a comma",
    "[\u2018\u2019“”„]": 'use straight quotes (")',
    r"=\s*(True|False|TRUE|FALSE)\b": "write true or false in lower case",
    r"=\s*([A-Za-z/~.]|\d+/\d)": 'put quotes around text and fractions, as in "1/3"',
    r"^[\w.]+\s*:": "write key = value",
    r"^(;|//)": "start a comment with #",
}


def load_settings(
    config: Path | str | None = None, overrides: Iterable[str] = (), environment: Mapping[str, str] | None = None
) -> Settings:
    """The defaults, then the TOML file, then `CDNAS_SECTION__KEY` variables, then `key=value` overrides."""
    return changed(Settings(), given_settings(config, overrides, environment))


def given_settings(
    config: Path | str | None = None, overrides: Iterable[str] = (), environment: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """Only the settings that the user wrote, by dotted key and not yet validated. Plan files are read."""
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
    return with_plans(given)


def _from_file(path: Path) -> dict[str, Any]:
    try:
        text = decode(read_bytes(path, MAX_CONFIG_BYTES), path)
    except CdnasError as error:
        raise SettingsError(f"config file: {error}") from None
    text = re.sub(r"\r{0,2}\n|\r", "\n", text)
    text = re.sub(r"(?m)^[\w.\xa0 \t]*=[\xa0 \t]*", lambda key: key[0].replace("\xa0", " "), text)  # From a web page.
    try:
        given = flatten(Settings, tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        raise SettingsError(f"{path} is not valid TOML: {error}{_advice(text, str(error))}") from None
    for key, field in fields(Settings):
        names_a_file = Path in (field.annotation, *get_args(field.annotation)) or (key in PLAN_KEYS and given.get(key))
        if names_a_file and isinstance(given.get(key), str):
            given[key] = _path_beside(path, key, given[key])
    return given


def _advice(text: str, complaint: str) -> str:
    """The line that the TOML parser complained of, and the remedy if the slip is a common one."""
    lines = text.rstrip().split("\n")
    place = re.search(r"at line (\d+)", complaint)
    line = lines[min(int(place[1]), len(lines)) - 1 if place else -1].strip()
    remedy = next((f"; {remedy}" for slip, remedy in _SLIPS.items() if re.search(slip, line)), "")
    # Only the key is shown, since the value may be a password.
    key = re.match(r"[\w.-]+(?=\s*[=:])", line)
    return f" in {key[0]}{remedy}" if key else remedy


def _path_beside(config: Path, key: str, written: str) -> str:
    if re.search(r"[\x00-\x1f]", written):  # TOML has read the \n of "models\new" as a line break.
        raise SettingsError(f"invalid setting {key} in {config}: {_BACKSLASH_REMEDY}")
    try:
        return str(config.parent / Path(written.replace("\\", "/")).expanduser())
    except RuntimeError:
        raise SettingsError(f"invalid setting {key} in {config}: no home folder for {shorten(written)}") from None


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
