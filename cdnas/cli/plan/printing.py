"""What the plan commands print and write."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path

from cdnas.cli.options import stderr, stdout
from cdnas.cli.output import text_output
from cdnas.settings.plans import Plan


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Floats get three decimals. The first column is aligned left, and the others right."""
    lines = [headings, *([f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows)]
    first, *others = (max(map(len, column)) for column in zip(*lines, strict=True))
    for name, *cells in lines:
        stdout.print("  ".join([name.ljust(first), *map(str.rjust, cells, others)]))
    stdout.print()


def money(amount: float) -> str:
    return f"{amount:,.2f}" if amount >= 1 or round(amount, 2) == round(amount, 6) else f"{amount:.3g}"


def save_plan(plan: Plan, key: str, out: Path, inputs: Iterable[Path | None], **settings: str) -> None:
    """Write the plan, and print the config lines that turn it on. `settings` holds more keys, with TOML values."""
    with text_output(out, inputs) as file:
        file.write(plan.model_dump_json(indent=1) + "\n")
    stderr.print(f"Wrote {out}")
    stdout.print("To turn it on, put this in the config file:\n\n[crowd]")
    for name, value in {key: json.dumps(out.absolute().as_posix(), ensure_ascii=False), **settings}.items():
        stdout.print(f"{name} = {value}")
