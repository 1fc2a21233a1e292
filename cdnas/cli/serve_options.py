"""The options of the commands that serve pages."""

from typing import Annotated

import typer

DEFAULT_PORT = 8080
LOOPBACK = "127.0.0.1"

PortOption = Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="The HTTP port. 0 picks a free one.")]
HostOption = Annotated[
    str, typer.Option(metavar="ADDRESS", help="The address to listen on. Any but loopback needs web.secret.")
]
