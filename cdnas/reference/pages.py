"""docs/settings.md and docs/messages.md"""

import json
from collections.abc import Iterable
from importlib.resources import files
from string import Template

from cdnas.messages.base import SCHEMA_VERSION
from cdnas.reference.catalogue import CORE_KEYS, Group, PublicMessage, Setting, groups, public_messages, settings_of
from cdnas.reference.schemas import ASYNCAPI_FILE, schema_of
from cdnas.reference.wording import NOTICE, Schema, as_toml, kind_of, one_line, table
from cdnas.settings import Settings


def settings_page() -> str:
    return _page(
        "settings.md",
        core=", ".join(f"[`{key}`](#{key.partition('.')[0]})" for key in CORE_KEYS),
        sections="\n\n".join(map(_group, groups())),
    )


def messages_page() -> str:
    messages = public_messages()
    schemas = {message.name: schema_of(message) for message in messages}
    parts = {name: part for schema in schemas.values() for name, part in schema.get("$defs", {}).items()}

    def described(is_output: bool) -> str:
        chosen = [message.name for message in messages if message.is_output == is_output]
        return "\n\n".join(_record(name, schemas[name], is_input=not is_output) for name in chosen)

    return _page(
        "messages.md",
        version=str(SCHEMA_VERSION),
        asyncapi=ASYNCAPI_FILE,
        overview=table(["Message", "Direction", "Topic", "HTTP", "JSON Schema"], map(_overview, messages)),
        inputs=described(is_output=False),
        outputs=described(is_output=True),
        parts="\n\n".join(_record(name, parts[name], is_input=False) for name in sorted(parts.keys() - schemas.keys())),
    )


def _page(template: str, **values: str) -> str:
    text = (files(__package__) / "templates" / template).read_text(encoding="utf-8")
    return f"<!-- {NOTICE} -->\n\n{Template(text).substitute(values)}"


def _group(group: Group) -> str:
    blocks = [f"## {group.name}", group.meaning + (" Live." if group.is_live else ""), _settings(group.settings)]
    for setting in group.settings:
        if setting.entry:
            blocks += [f"Each of `{setting.key}` has these keys:", _settings(settings_of(setting.entry, ""))]
    return "\n\n".join(blocks)


def _settings(settings: Iterable[Setting]) -> str:
    rows = ([f"`{setting.key}`", _default(setting), setting.kind, setting.meaning] for setting in settings)
    return table(["Key", "Default", "Values", "Meaning"], rows)


def _default(setting: Setting) -> str:
    if setting.default is None:
        return "required" if setting.is_required else "unset"
    return (
        "see [the file](../config/default.toml)"
        if setting.entry and setting.default
        else f"`{as_toml(setting.default)}`"
    )


def _overview(message: PublicMessage) -> list[str]:
    return [
        _anchor(message.name),
        "out" if message.is_output else "in",
        f"`{Settings().topics.prefix}.{message.topic}`" if message.topic else "",
        f"`POST {message.route}`" if message.route else "",
        f"[{message.schema_file}](schemas/{message.schema_file})",
    ]


def _record(name: str, schema: Schema, is_input: bool) -> str:
    rows = []
    for key, field in sorted(schema["properties"].items(), key=lambda item: "const" not in item[1]):
        kind = kind_of(field, _anchor)
        if is_input:
            unset = "optional" if field.get("default") is None else f"`{json.dumps(field['default'])}`"
            columns = [kind, "required" if key in schema.get("required", []) else unset]
        else:
            columns = [kind + (", or null" if {"type": "null"} in field.get("anyOf", []) else "")]
        if key != "schema_version":
            rows.append([f"`{key}`", *columns, field.get("description", "")])
    header = ["Field", "Type", *(["Default"] if is_input else []), "Meaning"]
    return f"### {name}\n\n{one_line(schema['description'])}\n\n{table(header, rows)}"


def _anchor(name: str) -> str:
    return f"[{name}](#{name.lower()})"
