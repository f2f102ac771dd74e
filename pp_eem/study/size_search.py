"""The search for the largest size of the plants that fits."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_eem.errors import DataError, EEMError, SettingsError
from pp_eem.results import Results, measures
from pp_eem.results.cause import in_words
from pp_eem.study.runs import Run
from pp_eem.study.scaling import scaled
from pp_eem.study.trials import Trials

STEP = 1.01
"""The factors that are tried are whole powers of it."""
DOUBLE = 70
"""The steps that double a size."""
LARGEST = 10 * DOUBLE
STARTS = (0, -DOUBLE, -2 * DOUBLE, -4 * DOUBLE, -7 * DOUBLE, DOUBLE, 2 * DOUBLE)
"""Tried in turn until one fits. Larger plants come last: they help only where the loads alone break a limit."""
ROUNDING = 1e-6
"""Of the energy. The solver leaves less than this unused where nothing is in the way."""


class Size(NamedTuple):
    factor: float
    trial: str
    binding: str


def next_step(fits: Mapping[int, bool]) -> int | None:
    """The power of `STEP` to try after these. None once one fits and the next does not, or if none fits."""
    if not any(fits.values()):
        return next((step for step in STARTS if step not in fits), None)
    low = max(step for step in fits if fits[step])
    high = min((step for step in fits if step > low), default=None)
    if high is not None:
        return (low + high) // 2 if high > low + 1 else None
    if low >= LARGEST:
        raise DataError(f"plants {STEP**low:,.0f} times as large still fit. Check their units, and the limits.")
    return low + DOUBLE


class SizeSearch:
    def __init__(self, trials: Trials, curtailed_share: float) -> None:
        self.trials, self._allowed = trials, curtailed_share
        self._offered: pd.Series | None = None

    def largest(self, runs: Mapping[str, Run]) -> dict[str, Size]:
        """The searches of several runs go side by side."""
        obstacles: dict[str, dict[int, str]] = {name: {} for name in runs}
        while True:
            steps = {name: next_step({k: not why for k, why in seen.items()}) for name, seen in obstacles.items()}
            if not (wanted := {name: step for name, step in steps.items() if step is not None}):
                return {name: self._size(name, runs[name], seen) for name, seen in obstacles.items()}
            self._try(runs, {name: STEP**step for name, step in wanted.items()})
            for name, step in wanted.items():
                obstacles[name][step] = self._obstacle(self.trials.results(_trial(name, STEP**step)), STEP**step)

    def _try(self, runs: Mapping[str, Run], factors: Mapping[str, float]) -> None:
        table = self.trials.run({_trial(name, factor): scaled(runs[name], factor) for name, factor in factors.items()})
        if len(errors := table.error[table.error != ""]):
            raise EEMError(f"the run {errors.index[0]} failed: {errors.iloc[0]}")

    def _size(self, name: str, run: Run, obstacles: Mapping[int, str]) -> Size:
        if fitting := [step for step, why in obstacles.items() if not why]:
            return Size(STEP ** max(fitting), _trial(name, STEP ** max(fitting)), obstacles[max(fitting) + 1])
        self._try({name: run}, {name: 0.0})
        return Size(0.0, _trial(name, 0.0), obstacles[min(obstacles)])

    def _obstacle(self, results: Results, factor: float) -> str:
        """Empty if the size fits."""
        if len(gaps := results.slots.reason[results.slots.status == "bad_input"]):
            raise DataError(f"no size can be judged, because at step {gaps.index[0]} {gaps.iloc[0]}.")
        self._require_scaled(measures.offered_mw(results) / factor)
        if causes := results.causes():
            return next(iter(causes.values()))
        if measures.total_curtailed_share(results) <= self._allowed + ROUNDING:
            return ""
        main_causes = list(measures.curtailed_by_cause(results))[:1]
        mostly = f", mostly for: {in_words(main_causes)}" if main_causes else ""
        return f"more than {100 * self._allowed:g} % is curtailed{mostly}"

    def _require_scaled(self, offered: pd.Series) -> None:
        """`offered` is the available power of a trial over its factor."""
        if offered.notna().all() and not offered.any():
            raise DataError("the controlled sgens have no energy in these steps, so any size fits. Give other steps.")
        first = self._offered = offered if self._offered is None else self._offered
        if (np.abs(offered - first) > 1e-6 * first.max()).any():
            raise SettingsError(
                "the sgens' available power does not grow with their size, because a controller sets it. "
                "Take that controller out of service, and pass its data as profiles."
            )


def _trial(name: str, factor: float) -> str:
    return f"{name} x{factor:.4g}"
