"""The error that users see."""

from pydantic import ValidationError


class CdnasError(Exception):
    """Something the user can fix. The message names the cause, and is shown without a traceback."""


def describe(error: ValidationError) -> str:
    """One line that names each bad field, what is wrong with it and the value given."""
    problems = []
    for problem in error.errors(include_url=False)[:5]:
        field = ".".join(str(part) for part in problem["loc"])
        text = problem["msg"].removeprefix("Value error, ")
        if field and problem["type"] not in ("missing", "value_error"):
            text += f", got {shorten(problem['input'])}"
        problems.append(f"{field}: {text}" if field else text)
    return "; ".join(problems)


def shorten(value: object, limit: int = 60) -> str:
    """A value as it should appear inside an error message."""
    text = repr(value[: limit + 1] if isinstance(value, str | bytes) else value)
    return text if len(text) <= limit else text[:limit] + "..."
