"""`cdnas serve`"""

from pathlib import Path
from typing import Annotated

import typer

from cdnas.cli.options import ConfigOption, ModelOption, SetOption, settings_from, stdout
from cdnas.cli.serve_options import DEFAULT_PORT, LOOPBACK, HostOption, PortOption


def serve(
    port: PortOption = DEFAULT_PORT,
    host: HostOption = LOOPBACK,
    state: Annotated[
        Path, typer.Option(metavar="DIR", help="Where photos, answers and results are kept between runs.")
    ] = Path("cdnas-state"),
    model: ModelOption = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
) -> None:
    """Run the console, the labelling page and the HTTP API, with no broker, until SIGTERM or Ctrl-C."""
    import asyncio

    from cdnas.streams.logs import log_to_stderr
    from cdnas.web.embedded import serving

    settings = settings_from(config, overrides, model)
    log_to_stderr(settings.logs)

    async def run() -> None:
        async with serving(settings, state, host, port) as service:
            stdout.print(f"The console is at {service.url}/ and the state in {state}. Ctrl-C stops.")
            await service.until_stopped()

    asyncio.run(run())


def register(app: typer.Typer) -> None:
    app.command()(serve)
