"""Options and output streams that the commands share."""

from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from cdnas.settings import Settings, load_settings

ConfigOption = Annotated[Path | None, typer.Option("--config", metavar="FILE", help="A TOML settings file.")]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change one setting. May be repeated.")
]
ModelOption = Annotated[
    Path | None, typer.Option("--model", metavar="DIR", help="A model folder. By default, the starter committee.")
]

# Markup is off so that users' text is printed as it is.
stdout = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
stderr = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def settings_from(config: Path | None, overrides: list[str] | None, model: Path | None = None) -> Settings:
    return load_settings(config, [*(overrides or []), *([f"models.path={model}"] if model else [])])
