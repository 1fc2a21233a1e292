"""Where a command's result goes."""

import io
import sys
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TextIO

from cdnas.errors import CdnasError
from cdnas.reports import replacing


def text_output(out: Path | None, inputs: Iterable[Path | None] = ()) -> AbstractContextManager[TextIO]:
    """The file `out`, written whole or not at all, and never over an input. Without one, or for `-`, stdout."""
    if out is None or out == Path("-"):
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", line_buffering=True)
        return nullcontext(sys.stdout)
    if out.exists() and any(path and path.exists() and out.samefile(path) for path in inputs):
        raise CdnasError(f"--out would overwrite the input {out}; choose another name")
    return replacing(out)
