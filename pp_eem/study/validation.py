"""A year on SimBench's grids: what ergodic control gains, and whether every slot holds."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from pp_eem.data.simbench_grids import YEAR
from pp_eem.settings import Limits
from pp_eem.study.runs import Run

REACTIVE = {"free": None, "none": 0.0}
SCHEMES = ("deterministic", "ergodic")


def _name(grid: str, reactive: str, scheme: str) -> str:
    return f"{grid}_q-{reactive}_{scheme}"


def validation_runs(grids: Sequence[str], days: float, engine: str) -> dict[str, Run]:
    steps = range(min(max(round(96 * days), 1), len(YEAR)))
    return {
        _name(grid, reactive, scheme): Run(
            grid, None, steps, {"scheme": scheme, "limits": Limits(q_max=q_max), "engine": engine}
        )
        for grid in grids
        for reactive, q_max in REACTIVE.items()
        for scheme in SCHEMES
    }


def validation_table(summaries: pd.DataFrame, grids: Sequence[str]) -> pd.DataFrame:
    """A row for each grid and kind of reactive power whose two runs finished."""
    rows: dict[tuple[str, str], dict[str, Any]] = {}
    for grid in grids:
        for reactive in REACTIVE:
            pair = summaries.loc[[_name(grid, reactive, scheme) for scheme in SCHEMES]].set_axis(SCHEMES)
            if (pair.error == "").all():
                rows[grid, reactive] = {
                    **{
                        f"{key}_{scheme}": pair[key][scheme]
                        for key in ("curtailed_mwh", "loss_mwh", "cost")
                        for scheme in SCHEMES
                    },
                    "saving": pair.cost.deterministic - pair.cost.ergodic,
                    "limits_held": bool((pair.hard_limits_held & pair.average_limits_held).all()),
                    "max_hard_excess_pu": pair.max_hard_excess_pu.max(),
                    "max_loading_percent": pair.max_loading_percent.max(),
                    "max_prediction_error_pu": pair.max_prediction_error_pu.max(),
                    "slots_not_optimal": (pair.slots - pair.slots_optimal).sum(),
                }
    index = pd.MultiIndex.from_tuples(list(rows), names=["grid", "reactive_power"])
    return pd.DataFrame(list(rows.values()), index)
