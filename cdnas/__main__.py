"""`python -m cdnas`."""

from cdnas.cli.main import run

run()
