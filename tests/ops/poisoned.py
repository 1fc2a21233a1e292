"""`cdnas`, broken on purpose: its fusion fails on the photo p2."""

from cdnas.assessor import Assessor
from cdnas.cli.main import run

handle = Assessor.handle


def failing(assessor, entry):
    if getattr(entry, "id", None) == "p2":
        raise ZeroDivisionError
    return handle(assessor, entry)


if __name__ == "__main__":
    Assessor.handle = failing
    run()
