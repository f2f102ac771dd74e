"""What one run has achieved. A saving never stands without the limits that were really kept."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pp_eem.report import words
from pp_eem.report.names import Name, name_of
from pp_eem.results import Results, measures

NEGLIGIBLE = 1e-4
"""A smaller share of a cost is no saving, and a smaller share of the energy is no curtailment."""
KEEPS_ALL = "keeps all limits"


def missing_steps(summary: pd.Series) -> int:
    """Return the number of time steps without a result."""
    return int(summary.slots_bad_input + summary.slots_diverged)


def limits_kept(summary: pd.Series) -> str:
    """Return what a run did to its limits, as the end of a sentence: `keeps all limits`, or what it breaks."""
    of_grid = _grid_limits_kept(summary)
    if _is_true(summary, "deadlines_held") or missing_steps(summary):
        return of_grid
    lost = f"loses {words.energy(summary.lost_load_mwh)} of load"
    return lost if of_grid == KEEPS_ALL else f"{of_grid}, and {lost}"


def _grid_limits_kept(summary: pd.Series) -> str:
    if missing_steps(summary):
        return f"has {words.counted(missing_steps(summary), 'time step')} without a result"
    if not summary.hard_limits_held and not summary.average_limits_held:
        return "breaks hard and average limits"
    if not summary.hard_limits_held:
        return "breaks a hard limit"
    if not summary.average_limits_held:
        return "breaks an average limit"
    if not summary.excursion_limits_held:
        return "is beyond an average limit for too long"
    if not _is_true(summary, "curtailment_limit_held"):
        return "curtails a plant more than allowed"
    return KEEPS_ALL


def is_a_schedule(summary: pd.Series) -> bool:
    """Return False for a run in hindsight whose cost is only a bound. Its other figures then mean nothing."""
    return _is_true(summary, "relaxation_exact")


def _is_true(summary: pd.Series, key: str) -> bool:
    """A verdict that the run does not have counts as true. In a table of several runs it is NaN."""
    verdict = summary.get(key)
    return bool(pd.isna(verdict) or verdict)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A run under the name of its scheme or measure, with the figures that sentences need."""

    key: str
    results: Results

    @property
    def name(self) -> Name:
        """What a reader calls it."""
        return name_of(self.key)

    @cached_property
    def summary(self) -> pd.Series:
        """That of its results."""
        return self.results.summary()

    @property
    def currency(self) -> str:
        """That of its prices; empty if none was given."""
        return words.currency_of(self.results)

    @property
    def cost(self) -> float:
        """Negative for an income."""
        return float(self.summary.cost)

    @cached_property
    def curtailed_share(self) -> float:
        """Of all plants' energy."""
        return measures.total_curtailed_share(self.results)

    @property
    def curtails(self) -> bool:
        """Whether more than next to nothing is curtailed."""
        return self.curtailed_share > NEGLIGIBLE

    @property
    def is_complete(self) -> bool:
        """Whether each time step has a result."""
        return not missing_steps(self.summary)

    @cached_property
    def keeps_limits(self) -> bool:
        """Whether every verdict of its summary is True."""
        return all(_is_true(self.summary, name) for name in self.summary.index if name.endswith("_held"))

    @property
    def ends_in_debt(self) -> bool:
        """Whether a mean is beyond its limit only because averaging has had no time to make up for it."""
        summary = self.summary
        judges_the_runs_mean = "max_window_excess_pu" not in summary
        could_make_up = summary.excursion_limits_held and not summary.slots_limits_unreachable
        is_averaging = self.results.settings["scheme"] == "ergodic"
        return bool(is_averaging and judges_the_runs_mean and could_make_up and not summary.average_limits_held)

    def is_same_as(self, other: "Outcome") -> bool:
        """Return whether the two costs differ by next to nothing."""
        return abs(other.cost - self.cost) <= NEGLIGIBLE * abs(other.cost)

    def beats(self, other: "Outcome") -> bool:
        """Return whether it costs noticeably less."""
        return self.cost < other.cost and not self.is_same_as(other)

    def and_limits(self) -> str:
        """Return `and keeps all limits`, or `but` and what it breaks."""
        if self.keeps_limits and self.summary.slots_limits_unreachable:
            steps = words.counted(self.summary.slots_limits_unreachable, "time step")
            return f"and {KEEPS_ALL}, though in {steps} it passes an average limit further than it should"
        if self.keeps_limits:
            return f"and {KEEPS_ALL}"
        reason = ", because the run ends before it has made up for it" if self.ends_in_debt else ""
        return f"but {limits_kept(self.summary)}{reason}"

    def gain_over(self, other: "Outcome") -> str:
        """Return its saving against another run, with the limits of both, as the end of a sentence."""
        reference = other.name.subject
        if not other.keeps_limits:
            reference += f" (which {limits_kept(other.summary)})"
        if self.is_same_as(other):
            return f"gains nothing over {reference}, and {self.and_limits().split(' ', 1)[1]}"
        return f"{words.saves(self.cost, other.cost, self.currency)} compared with {reference}, {self.and_limits()}"

    def verdict(self) -> str:
        """Return a sentence on its cost, its curtailment and its limits."""
        subject = words.capitalised(self.name.subject)
        summary = self.summary
        if summary.slots == missing_steps(summary):
            return f"{subject} has no result for any time step."
        cost = words.costs(self.cost, self.currency)
        if "lacks" in summary:
            return (
                f"{subject} {cost}. It does not set the {summary.lacks} as the others do, so it is no bound for them."
            )
        if not _is_true(summary, "lower_bound"):
            return f"{subject} {cost}. Some prices are negative, so another schedule may do better."
        if not is_a_schedule(summary):
            return f"No schedule does better than one that {cost}. That is only a bound, and may be far off."
        curtailed = "curtails nothing"
        if self.curtails:
            curtailed = f"curtails {words.energy(summary.curtailed_mwh)} ({words.percent(self.curtailed_share)})"
        elif self.curtailed_share > NEGLIGIBLE**2:
            curtailed = "curtails next to nothing"
        return f"{subject} {cost} and {curtailed}, {self.and_limits()}."
