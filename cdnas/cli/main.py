"""The `cdnas` command. Each module in `commands` adds itself, and imports heavy libraries only when it runs."""

import importlib
import logging
import pkgutil
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from cdnas.cli import commands
from cdnas.cli.options import stderr, stdout
from cdnas.errors import CdnasError


class _Warnings(logging.Handler):
    """Prints the package's warnings, unless a service has set up logging of its own."""

    def emit(self, record: logging.LogRecord) -> None:
        if not any(type(handler) is logging.StreamHandler for handler in logging.root.handlers):
            stderr.print(f"{record.levelname.lower()}: {record.getMessage()}")


_WARNINGS = _Warnings(logging.WARNING)


def _show_version(wanted: bool) -> None:
    if wanted:
        stdout.print(f"cdnas {version('cdnas')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Rate disaster photos as no, mild or severe damage, with networks and a crowd. Start with `cdnas demo`."""


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def run(arguments: list[str] | None = None) -> None:
    """Run a command. A problem that the user can fix ends in one line and exit status 1."""
    logging.getLogger("cdnas").addHandler(_WARNINGS)
    try:
        build_app()(arguments, prog_name="cdnas")
    except CdnasError as error:
        stderr.print(f"error: {error}")
        sys.exit(1)
    except MemoryError:
        stderr.print("error: out of memory; split the input, or use a larger machine")
        sys.exit(1)
    except OSError as error:
        stderr.print(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        sys.exit(1)
