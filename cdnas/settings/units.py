"""Kinds of value that several sections use."""

from fractions import Fraction
from typing import Annotated, Any

from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema

from cdnas.errors import shorten

_A_YEAR = 366 * 86400
Seconds = Annotated[float, Field(gt=0, le=_A_YEAR)]


def _rate(value: Any) -> Fraction:
    try:
        parts = [float(part) for part in str(value).replace(",", ".").split("/", 1)]
        rate = Fraction(parts[0] / parts[1] if len(parts) == 2 else parts[0]).limit_denominator(1_000_000)
    except (ValueError, ZeroDivisionError, OverflowError):
        raise ValueError(f'write a number or a fraction such as "1/3", got {shorten(value)}') from None
    if not 0 <= rate <= 1:
        raise ValueError(f"must be between 0 and 1, got {shorten(value)}")
    return rate


Rate = Annotated[
    Fraction, PlainValidator(_rate), PlainSerializer(str, return_type=str), WithJsonSchema({"type": "string"})
]
