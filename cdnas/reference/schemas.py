"""A JSON Schema for each public message, and the AsyncAPI description of the topics."""

import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from cdnas.messages.base import SCHEMA_VERSION
from cdnas.reference.catalogue import PublicMessage, public_messages
from cdnas.reference.wording import NOTICE, Schema, one_line
from cdnas.settings import Settings

ASYNCAPI_FILE = "asyncapi.json"


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: core_schema.ModelSchema) -> JsonSchemaValue:
        """A constant such as `kind` has a default in Python, but on a topic it is what tells messages apart."""
        described = super().model_schema(schema)
        if constants := [name for name, field in described["properties"].items() if "const" in field]:
            described["required"] = list(dict.fromkeys([*described.get("required", []), *constants]))
        return described


def schema_of(message: PublicMessage, references: str = "#/$defs/{model}") -> Schema:
    return message.model.model_json_schema(
        ref_template=references,
        schema_generator=_Generator,
        mode="serialization" if message.is_output else "validation",
    )


def schema_files() -> dict[str, str]:
    opening = {"$schema": _Generator.schema_dialect, "$comment": NOTICE}
    documents = {message.schema_file: opening | schema_of(message) for message in public_messages()}
    documents[ASYNCAPI_FILE] = _asyncapi([message for message in public_messages() if message.topic])
    return {name: json.dumps(document, indent=2, ensure_ascii=False) + "\n" for name, document in documents.items()}


def _asyncapi(messages: list[PublicMessage]) -> dict[str, Any]:
    channels: dict[str, Any] = {}
    schemas: dict[str, Schema] = {}
    operations, described = {}, {}
    for message in messages:
        name, topic, action = message.name, str(message.topic), "send" if message.is_output else "receive"
        schema = schema_of(message, "#/components/schemas/{model}")
        schemas |= schema.pop("$defs", {}) | {name: schema}
        described[name] = {"name": name, "summary": one_line(schema["description"]), "payload": _link("schemas", name)}
        channel = {"address": f"{{prefix}}.{topic}", "parameters": {"prefix": _link("parameters", "prefix")}}
        channels.setdefault(topic, channel | {"messages": {}})["messages"][name] = _link("messages", name)
        operations[f"{action}-{topic}"] = {"action": action, "channel": {"$ref": f"#/channels/{topic}"}}
    prefix = {"description": "The setting `topics.prefix`.", "default": Settings().topics.prefix}
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "cdnas",
            "version": str(SCHEMA_VERSION),
            "description": "The Kafka topics of cdnas, which rates disaster photos as no, mild or severe damage. "
            f"That is triage from photos, not an official damage rating. The operations are the pipeline's. {NOTICE}",
        },
        "defaultContentType": "application/json",
        "servers": {"local": {"host": "127.0.0.1:9092", "protocol": "kafka", "description": "A broker for trials."}},
        "channels": channels,
        "operations": operations,
        "components": {"parameters": {"prefix": prefix}, "messages": described, "schemas": schemas},
    }


def _link(kind: str, name: str) -> dict[str, str]:
    return {"$ref": f"#/components/{kind}/{name}"}
