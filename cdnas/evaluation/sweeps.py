"""Trying one trial under many settings."""

from collections.abc import Iterable
from fractions import Fraction
from itertools import product

from cdnas.errors import shorten
from cdnas.evaluation.metrics import Metrics, measure
from cdnas.evaluation.trial import PAPER, Trial, budget, with_budget
from cdnas.settings import EventSettings, SettingsError, changed

BUDGETS = tuple(map(Fraction, ("0", "1/4", "1/2", "1", "2", "3")))
PIPELINE = "cdnas"


def grid(settings: EventSettings, sweeps: Iterable[str]) -> list[tuple[dict[str, str], EventSettings]]:
    """Every combination of sweeps written as `key=value,value`, each with the settings that it gives."""
    axes = {}
    for sweep in sweeps:
        key, _, values = sweep.partition("=")
        if not values.strip():
            raise SettingsError(f"write a sweep as key=value,value, such as window.size=25,40,55; got {shorten(sweep)}")
        axes[key.strip().lower()] = [value.strip() for value in values.split(",")]
    points = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())] if axes else []
    return [(point, changed(settings, point)) for point in points]


def budget_curves(trial: Trial, settings: EventSettings, delay: int = 0) -> dict[str, list[Metrics]]:
    """The pipeline, the paper's selection and the crowd alone, from no votes up to three per photo."""
    budgets = sorted({*BUDGETS, budget(settings)})
    methods = {PIPELINE: settings, "select": changed(settings, PAPER)}
    curves = {
        name: [measure(trial.pipeline(with_budget(method, votes), delay=delay)) for votes in budgets]
        for name, method in methods.items()
    }
    return curves | {"crowd alone": [measure(trial.crowd_alone(votes)) for votes in budgets if votes]}
