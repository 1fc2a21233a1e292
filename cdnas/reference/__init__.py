"""The references, schemas and default config file, generated from the message and settings models."""

from cdnas.reference.config_file import default_config
from cdnas.reference.pages import messages_page, settings_page
from cdnas.reference.schemas import schema_files


def generated_files() -> dict[str, str]:
    """Each file's text, by its path in the repository."""
    return {
        "config/default.toml": default_config(),
        "docs/messages.md": messages_page(),
        "docs/settings.md": settings_page(),
        **{f"docs/schemas/{name}": text for name, text in schema_files().items()},
    }
