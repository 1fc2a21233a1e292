"""The settings that shape one event's results. They travel in its log and its snapshots."""

from fractions import Fraction
from typing import Annotated, Any, Literal

from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema

from cdnas.errors import shorten
from cdnas.settings.section import Section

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


class WindowSettings(Section):
    """The sliding window over each event's photos."""

    size: int = Field(40, ge=1, le=2000)
    """How many recent photos are fused together. A photo is final when it leaves."""
    max_wait_s: Seconds = 60
    """On a quiet stream, a photo leaves the window after this long."""
    history: int = Field(5000, ge=0, le=50_000)
    """How many finalized photos are remembered, for unrequested answers and reposts."""
    idle_close_s: Seconds = 6 * 3600
    """An event with no photo, answer or open query for this long is closed, and most of its state released."""


class CrowdSettings(Section):
    """What is asked of people."""

    beta: Rate = Fraction(1, 3)
    """The query rate β. The budget is `beta × workers_per_image` votes per photo; 0 turns the crowd off."""
    workers_per_image: int = Field(3, ge=1, le=25)
    """B, the votes that one query asks for under `periodic` and `uncertain` sampling."""
    sampling: Literal["periodic", "uncertain", "sequential"] = "sequential"
    """How photos are chosen for people."""
    answer_deadline_s: Seconds = 3600
    """A query expires after this long, and its unanswered votes return to the budget."""


class FusionSettings(Section):
    """How networks and votes become a label."""

    policy: Literal["fuse", "select"] = "fuse"
    """`fuse` outputs the posterior; `select` outputs the selected candidate's label, as the paper does."""


class EventSettings(Section):
    window: WindowSettings = WindowSettings()
    crowd: CrowdSettings = CrowdSettings()
    fusion: FusionSettings = FusionSettings()
