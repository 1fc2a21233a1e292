"""JSON Schema types and Python values, in the words of a manual."""

import json
import re
from collections.abc import Callable, Iterable
from typing import Any

Schema = dict[str, Any]

NOTICE = "Generated from the models by `python -m cdnas.reference`."
_TYPES = {"string": "text", "integer": "integer", "number": "number", "boolean": "`true` or `false`"}
_FORMATS = {"date-time": "RFC 3339 time", "path": "path", "password": "secret", "ipvanynetwork": "IP network"}


def kind_of(schema: Schema, name_model: Callable[[str], str]) -> str:
    """What values a schema allows, null aside. `name_model` words a reference to another model."""
    if "anyOf" in schema:
        kinds = (kind_of(option, name_model) for option in schema["anyOf"] if option.get("type") != "null")
        return " or ".join(dict.fromkeys(kinds))
    if "$ref" in schema:
        return name_model(schema["$ref"].rpartition("/")[2])
    if choices := [schema["const"]] if "const" in schema else schema.get("enum"):
        return ", ".join(f"`{choice}`" for choice in choices)
    if schema.get("type") in ("array", "object"):
        is_list = schema["type"] == "array"
        inner = schema.get("items" if is_list else "additionalProperties")
        container = "list" if is_list else "map"
        return f"{container} of {kind_of(inner, name_model)}" if inner and inner is not True else container
    if "contentEncoding" in schema:
        return f"{schema['contentEncoding']} text"
    kind = _FORMATS.get(schema.get("format", "")) or _TYPES.get(schema.get("type", ""), "any value")
    return f"{kind}, {limits}" if (limits := _limits(schema)) else kind


def _limits(schema: Schema) -> str:
    if "minimum" in schema and "maximum" in schema:
        return f"{_number(schema['minimum'])} to {_number(schema['maximum'])}"
    words = {
        "minimum": "at least {}",
        "exclusiveMinimum": "above {}",
        "maximum": "at most {}",
        "exclusiveMaximum": "below {}",
        "maxLength": "at most {} characters",
    }
    return " and ".join(phrase.format(_number(schema[key])) for key, phrase in words.items() if key in schema)


def _number(value: float) -> str:
    return f"{int(value):,}" if value == int(value) else str(value)


def as_toml(value: Any) -> str:
    """A value made of JSON types, on one line. TOML has no null, so a table leaves it out."""
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    if isinstance(value, dict):
        pairs = [f"{_key(key)} = {as_toml(item)}" for key, item in value.items() if item is not None]
        return f"{{ {', '.join(pairs)} }}" if pairs else "{}"
    return json.dumps(int(value) if isinstance(value, float) and value.is_integer() else value, ensure_ascii=False)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else as_toml(key)


def one_line(text: str | None) -> str:
    return " ".join((text or "").split())


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = ["| " + " | ".join(one_line(cell).replace("|", r"\|") for cell in row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])
