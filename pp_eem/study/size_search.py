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
"""The factors that are tried are whole powers of it. A step of the search is such an exponent."""
DOUBLE = 70
"""The steps that double a size."""
LARGEST = 10 * DOUBLE
STARTS = (0, -DOUBLE, -2 * DOUBLE, -4 * DOUBLE, -7 * DOUBLE, DOUBLE, 2 * DOUBLE)
"""Tried in turn until one fits. Larger plants come last: they help only where the loads alone break a limit."""
UNUSED_SHARE = 1e-6
"""Of the energy. The solver leaves less than this unused where nothing is in the way."""


class Size(NamedTuple):
    """The largest size that fits."""

    factor: float
    """On the plants as they are; 0 if no size fits."""
    trial: str
    """The name of the run at that size."""
    binding: str
    """In words, why the next size does not fit."""


def next_step(fits: Mapping[int, bool]) -> int | None:
    """Return the power of `STEP` to try after these. None once one fits and the next does not, or if none fits."""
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
    """A size fits if its run holds all limits, and curtails at most `curtailed_share` of the plants' energy."""

    def __init__(self, trials: Trials, curtailed_share: float) -> None:
        self.trials = trials
        self._allowed = curtailed_share
        self._first_offered: pd.Series | None = None

    def largest(self, runs: Mapping[str, Run]) -> dict[str, Size]:
        """Return the largest size for each run. Their searches go side by side."""
        obstacles: dict[str, dict[int, str]] = {name: {} for name in runs}
        while steps := _next_steps(obstacles):
            factors = {name: STEP**step for name, step in steps.items()}
            self._try(runs, factors)
            for name, factor in factors.items():
                obstacles[name][steps[name]] = self._obstacle(self.trials.results(_trial(name, factor)), factor)
        return {name: self._size(name, runs[name], by_step) for name, by_step in obstacles.items()}

    def _try(self, runs: Mapping[str, Run], factors: Mapping[str, float]) -> None:
        """Carry out the named runs, each at its factor."""
        table = self.trials.run({_trial(name, factor): scaled(runs[name], factor) for name, factor in factors.items()})
        if len(errors := table.error[table.error != ""]):
            raise EEMError(f"the run {errors.index[0]} failed: {errors.iloc[0]}")

    def _size(self, name: str, run: Run, obstacles: Mapping[int, str]) -> Size:
        """Return the outcome of a finished search. If nothing fits, its run is one without the plants' power."""
        fitting = [step for step, why in obstacles.items() if not why]
        if fitting:
            step = max(fitting)
            return Size(STEP**step, _trial(name, STEP**step), obstacles[step + 1])
        self._try({name: run}, {name: 0.0})
        return Size(0.0, _trial(name, 0.0), obstacles[min(obstacles)])

    def _obstacle(self, results: Results, factor: float) -> str:
        """Return in words why this size does not fit; empty if it does."""
        if len(gaps := results.slots.reason[results.slots.status == "bad_input"]):
            raise DataError(f"no size can be judged, because at step {gaps.index[0]} {gaps.iloc[0]}.")
        self._require_scaled(measures.offered_mw(results) / factor)
        if causes := results.causes():
            return next(iter(causes.values()))
        if measures.total_curtailed_share(results) <= self._allowed + UNUSED_SHARE:
            return ""
        main_causes = list(measures.curtailed_by_cause(results))[:1]
        mostly = f", mostly for: {in_words(main_causes)}" if main_causes else ""
        return f"more than {100 * self._allowed:g} % is curtailed{mostly}"

    def _require_scaled(self, offered: pd.Series) -> None:
        """Raise unless the available MW of a trial, over its factor, are `offered` as in the first trial."""
        if offered.notna().all() and not offered.any():
            raise DataError("the controlled sgens have no energy in these steps, so any size fits. Give other steps.")
        if self._first_offered is None:
            self._first_offered = offered
        if (np.abs(offered - self._first_offered) > 1e-6 * self._first_offered.max()).any():
            raise SettingsError(
                "the sgens' available power does not grow with their size, because a controller sets it. "
                "Take that controller out of service, and pass its data as profiles."
            )


def _next_steps(obstacles: Mapping[str, Mapping[int, str]]) -> dict[str, int]:
    """Return the next step of each search that is not finished. `obstacles` are by run and step."""
    steps = {}
    for name, by_step in obstacles.items():
        step = next_step({tried: not why for tried, why in by_step.items()})
        if step is not None:
            steps[name] = step
    return steps


def _trial(name: str, factor: float) -> str:
    return f"{name} x{factor:.4g}"
