"""The plans that `cdnas plan` writes.

A setting names a plan's file. The file is read when the settings are loaded, and its content then travels in the log
and in snapshots, so a replay needs no file and does not change when the file does.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from cdnas.errors import shorten
from cdnas.messages.base import Base64, Name

VERSION = 1
MAX_ROSTER = 500
MAX_POOLS = 20
MAX_PLANNED_VOTES = 25

Price = Annotated[float, Field(ge=0, le=1e9)]
Weight = Annotated[float, Field(ge=-1e9, le=1e9)]
Chance = Annotated[float, Field(ge=0, le=1)]


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


class Plan(Part):
    version: int = Field(VERSION, ge=1)

    @model_validator(mode="before")
    @classmethod
    def _readable(cls, stored: Any) -> Any:
        if not isinstance(stored, dict):
            raise ValueError(f"expected the content of a plan file, got {shorten(stored)}")
        version, kind = stored.get("version"), cls.model_fields["kind"].default
        if isinstance(version, int) and version > VERSION:
            raise ValueError(f"the plan has format version {version}, and this release reads {VERSION}; upgrade cdnas")
        if stored.get("kind", kind) != kind:
            raise ValueError(f"expected a plan from `cdnas plan {kind}`, got one of kind {shorten(stored['kind'])}")
        return stored


class BudgetPlan(Plan):
    """BUOCA-ML: a linear score of what more votes would gain on a photo."""

    kind: Literal["budget"] = "budget"
    votes_per_photo: float = Field(ge=1, le=7)
    """The mean on the pilot."""
    thresholds: list[Weight] = Field(max_length=3)
    """A photo gets one vote, and two more for each threshold that its score exceeds."""
    intercept: Weight
    doubt_weights: list[Weight] = Field(min_length=5, max_length=5)
    label_weights: dict[str, Weight]
    model: str | None = None
    """The model whose embeddings the last three fields apply to."""
    embedding_weights: Base64 = Field(b"", max_length=16384)
    """Signed bytes."""
    embedding_scale: Weight = 0
    embedding_offset: Weight = 0


class PoolPlan(Part):
    price: Price
    path: list[list[Chance]]
    """p(z | y): the pool's shared view of a photo, given the truth."""
    confusion: list[list[Chance]]
    """p(x | z): one member's answer, given that view."""


class PathPlan(Plan):
    """Which pools a photo's votes come from."""

    kind: Literal["paths"] = "paths"
    order: list[Name] = Field(min_length=1, max_length=MAX_PLANNED_VOTES)
    """The pool of each vote, with the most information for its price first."""
    labels: list[str]
    pools: dict[Name, PoolPlan] = Field(max_length=MAX_POOLS)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if unknown := [pool for pool in self.order if pool not in self.pools]:
            raise ValueError(f"the order names {shorten(unknown[0])}, which is not among the pools")
        for name, pool in self.pools.items():
            sizes = {len(pool.path), len(pool.confusion), *map(len, pool.path + pool.confusion)}
            if sizes != {len(self.labels)}:
                raise ValueError(f"the matrices of {shorten(name)} need a row and a column for each label")
        return self


class Member(Part):
    accuracy: Chance
    """Expected after training."""
    answers: int = Field(ge=0, le=1_000_000)
    """How many gold answers that rests on."""


class Roster(Plan):
    """The workers who passed the training rounds."""

    kind: Literal["workers"] = "workers"
    workers: dict[Name, Member] = Field(min_length=1, max_length=MAX_ROSTER)
    pool: Name | None = None
    """If given, queries routed to other pools are not restricted."""


# In a live change, null only removes an earlier change, so empty text is what turns a plan off.
OffIfEmpty = BeforeValidator(lambda value: None if value == "" else value)
