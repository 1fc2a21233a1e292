"""Reading the plan files that settings name. It happens once, on loading, and never inside the pipeline."""

import json
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from cdnas.errors import CdnasError, describe
from cdnas.settings.keys import SettingsError
from cdnas.settings.plans import BudgetPlan, PathPlan, Plan, Roster
from cdnas.tables.encodings import decode, read_bytes

PLAN_KEYS: dict[str, type[Plan]] = {
    "crowd.budget_plan": BudgetPlan,
    "crowd.path_plan": PathPlan,
    "crowd.roster": Roster,
}
MAX_PLAN_BYTES = 1 << 20


def with_plans(given: dict[str, Any]) -> dict[str, Any]:
    """These settings, with each plan's content in place of its file name."""
    named = [key for key in PLAN_KEYS if given.get(key) and isinstance(given[key], str)]
    return given | {key: _read(key, given[key]) for key in named}


def _read(key: str, name: str) -> dict[str, Any]:
    try:
        path = Path(name).expanduser()
        stored = json.loads(decode(read_bytes(path, MAX_PLAN_BYTES), path))
        return PLAN_KEYS[key].model_validate(stored).model_dump(mode="json")
    except CdnasError as error:
        raise SettingsError(f"invalid setting {key}: {error}") from None
    except ValidationError as error:
        raise SettingsError(f"invalid setting {key}: {name}: {describe(error)}") from None
    except (ValueError, RuntimeError) as error:
        raise SettingsError(f"invalid setting {key}: cannot read {name} as a plan from `cdnas plan`: {error}") from None
