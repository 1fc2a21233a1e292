"""Dates and times as people write them."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from dateutil import parser

_YEAR_LAST = re.compile(r"(?<![\d:./-])(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?![\d:])")
_YEAR_FIRST = re.compile(r"^(\d{4})[:./年] ?(\d{1,2})[:./月] ?(\d{1,2})日?")
_DOTTED_TIME = re.compile(r"(?<=[ T])\d\d?\.\d\d(?:\.\d\d)?(?!\d)")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)
_MAX_LENGTH = 100


def _year_last(text: str) -> re.Match[str] | None:
    """A date such as 25.12.24, unless a year comes before it, which makes it a time."""
    found = _YEAR_LAST.search(text)
    return None if found and re.search(r"\d{4}", text[: found.start()]) else found


def shows_day_first(text: str) -> bool | None:
    """Whether a date such as 25/12/2024 proves the order of day and month."""
    found = _year_last(text[:_MAX_LENGTH])
    if not found or (int(found[1]) > 12) == (int(found[3]) > 12):
        return None
    return int(found[1]) > 12


def parse_moment(text: str, day_first: bool | None = None) -> datetime:
    """The moment in UTC, which is also assumed when no offset is given. Raises `ValueError` with the cause."""
    if len(text) > _MAX_LENGTH:
        raise ValueError("is not a date")
    try:
        moment = _from_number(text) or _from_words(_with_iso_date(text, day_first))
        return moment.replace(tzinfo=UTC) if moment.tzinfo is None else moment.astimezone(UTC)
    except (ArithmeticError, parser.ParserError):
        raise ValueError("is not a date") from None


def _from_number(text: str) -> datetime | None:
    found = re.fullmatch(r"([0-9]+)(?:[.,][0-9]+)?", text)
    if not found or len(text) == len(found[1]) in (8, 14):  # 20241225 and 20241225153000 are written dates.
        return None
    number, digits = float(text.replace(",", ".")), len(found[1])
    if digits == 5:
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(number * 86400))
    if digits in (10, 13, 16, 19):  # Unix time, from seconds to nanoseconds.
        return datetime.fromtimestamp(number / 10 ** (digits - 10), UTC)
    raise ValueError("is not a date")


def _with_iso_date(text: str, day_first: bool | None) -> str:
    text = _YEAR_FIRST.sub(lambda date: f"{date[1]}-{date[2]:0>2}-{date[3]:0>2}", " ".join(text.split()))
    found = _year_last(text)
    if not found:
        return text
    first, mark, second, year = found.groups()
    if len(year) == 2 and mark == "-":
        raise ValueError("does not show which part is the year")
    if (own_order := shows_day_first(text)) is not None:
        day_first = own_order
    elif day_first is None and (mark == "." or int(first) == int(second)):
        day_first = True
    elif day_first is None:
        raise ValueError("could be day/month or month/day, and the column does not settle it")
    day, month = (first, second) if day_first else (second, first)
    century = "" if len(year) == 4 else "20" if int(year) < 69 else "19"  # As POSIX has it.
    return text.replace(found[0], f"{century}{year}-{month:0>2}-{day:0>2}")


def _from_words(text: str) -> datetime:
    text = _DOTTED_TIME.sub(lambda time: time[0].replace(".", ":"), text)
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        pass
    if (iso := re.match(r"\d{4}-(\d+)-", text)) and int(iso[1]) > 12:
        raise ValueError("has no such month")
    # dateutil reads GMT+3 the POSIX way, as three hours behind.
    text = re.sub(r" ?(?:UTC|GMT) ?(?=[+-]\d)| \([A-Za-z ]+\)$", " ", text)
    one, other = (parser.parse(text, default=datetime(2000 + n, n, n), tzinfos=_zone) for n in (4, 8))
    if one != other:
        raise ValueError("lacks the year, month or day")
    return one


def _zone(name: str | None, offset: int | None) -> tzinfo:
    if name and offset is None:
        raise ValueError(f"has the time zone {name}, and such names are ambiguous")
    return timezone(timedelta(seconds=offset or 0))
