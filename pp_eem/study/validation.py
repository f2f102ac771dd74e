"""A year on SimBench's grids: what ergodic control gains, and whether every slot holds."""

import itertools
from collections.abc import Sequence
from typing import Any

import pandas as pd

from pp_eem.data.simbench_grids import YEAR
from pp_eem.settings import Limits
from pp_eem.study.runs import Run

Q_MAX = {"free": None, "none": 0.0}
"""For each kind of reactive power, its bound as a share of the rating."""
SCHEMES = ("deterministic", "ergodic")
STEPS_PER_DAY = 96


def validation_runs(grids: Sequence[str], days: float, engine: str) -> dict[str, Run]:
    """Return a run for each SimBench code, kind of reactive power and scheme, over the first `days` of the year."""
    step_count = max(round(STEPS_PER_DAY * days), 1)
    steps = range(min(step_count, len(YEAR)))
    runs = {}
    for grid, reactive, scheme in itertools.product(grids, Q_MAX, SCHEMES):
        options = {"scheme": scheme, "limits": Limits(q_max=Q_MAX[reactive]), "engine": engine}
        runs[_name(grid, reactive, scheme)] = Run(grid, None, steps, options)
    return runs


def validation_table(summaries: pd.DataFrame, grids: Sequence[str]) -> pd.DataFrame:
    """Condense the table of those runs to a row for each grid and kind of reactive power whose two runs finished."""
    rows = {}
    for grid, reactive in itertools.product(grids, Q_MAX):
        names = [_name(grid, reactive, scheme) for scheme in SCHEMES]
        by_scheme = summaries.loc[names].set_axis(SCHEMES)
        if (by_scheme.error == "").all():
            rows[grid, reactive] = _row(by_scheme)
    index = pd.MultiIndex.from_tuples(list(rows), names=["grid", "reactive_power"])
    return pd.DataFrame(list(rows.values()), index)


def _name(grid: str, reactive: str, scheme: str) -> str:
    return f"{grid}_q-{reactive}_{scheme}"


def _row(by_scheme: pd.DataFrame) -> dict[str, Any]:
    """Energy and cost of each scheme, and then the worse of the two for each limit."""
    row = {}
    for key, scheme in itertools.product(("curtailed_mwh", "loss_mwh", "cost"), SCHEMES):
        row[f"{key}_{scheme}"] = by_scheme.loc[scheme, key]
    row["saving"] = by_scheme.cost.deterministic - by_scheme.cost.ergodic
    row["limits_held"] = bool((by_scheme.hard_limits_held & by_scheme.average_limits_held).all())
    for key in ("max_hard_excess_pu", "max_loading_percent", "max_prediction_error_pu"):
        row[key] = by_scheme[key].max()
    row["slots_not_optimal"] = (by_scheme.slots - by_scheme.slots_optimal).sum()
    return row
