"""The answer of a hosting capacity: how large may the plants be?"""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.report import words
from pp_eem.report.answer import Answer, explained, grid_figures, text_table
from pp_eem.report.conditions import voltage_limits
from pp_eem.report.names import ALL, BARE
from pp_eem.report.outcome import Outcome
from pp_eem.report.remedy_answer import tap_positions


class Capacity(NamedTuple):
    """The largest size that fits under one scheme or measure, as `HostingCapacity` describes it."""

    factor: float
    installed_mw: float
    binding: str
    outcome: Outcome


class Search(NamedTuple):
    """What a report tells of the search for a capacity."""

    net: pandapowerNet
    allowed_share: float
    """Of all plants' energy, which may be curtailed."""
    tried: pd.DataFrame
    """For a single scheme: each size's `installed_mw`, `curtailed_share`, `curtails_too_much` and `keeps_limits`."""


def present_mw(capacities: Mapping[str, Capacity]) -> float | None:
    """Return the plants' size as the net has it; None if no size fits, so that it cannot be told."""
    return next((one.installed_mw / one.factor for one in capacities.values() if one.factor), None)


def ranked(capacities: Mapping[str, Capacity]) -> list[Capacity]:
    """Return curtailment alone, then the single measures with the largest first, and all together."""
    singles = [one for key, one in capacities.items() if key not in (BARE, ALL)]
    first = [capacities[BARE]] if BARE in capacities else []
    last = [capacities[ALL]] if ALL in capacities else []
    return [*first, *sorted(singles, key=lambda one: -one.factor), *last]


def megawatts(mw: float) -> str:
    """Return a size with its unit."""
    return f"{words.three_digits(mw)} MW"


def hosting_answer(capacities: Mapping[str, Capacity], tap_pos: pd.Series) -> Answer:
    """Return the answer from the capacity of one scheme, or from that of each measure."""
    first, *others = ranked(capacities)
    best = next((one for one in others if one.outcome.key != ALL and one.factor > first.factor), None)
    second = _measures(best, capacities[ALL], first) if others else _losses(first)
    details = [f"{one.outcome.name.title}: {_obstacle(one)}" for one in others] + tap_positions(tap_pos)
    details += [
        f"{one.outcome.name.title} may use a wider voltage band. {voltage_limits(one.outcome.results)}"
        for one in others
        if _has_wider_band(one, first)
    ]
    return Answer(
        headline=f"{_size(first, present_mw(capacities))} {second}".strip(),
        obstacle=_obstacle(first),
        table=_table([first, *others]),
        terms=explained(one.outcome for one in (first, best) if one is not None),
        details=details,
    )


def _size(capacity: Capacity, today_mw: float | None) -> str:
    means = words.capitalised(capacity.outcome.name.with_it)
    if not capacity.factor or today_mw is None:
        return f"{means}, no size of the plants fits."
    present = f"the present {megawatts(today_mw)}"
    compared = f"or {capacity.factor:.2f} times {present}"
    if capacity.factor < 1:
        compared = f"which is {megawatts(today_mw - capacity.installed_mw)} less than {present}"
    return f"{means}, the grid can take {megawatts(capacity.installed_mw)} of plants within all limits, {compared}."


def _losses(capacity: Capacity) -> str:
    if not capacity.factor:
        return ""
    if not capacity.outcome.curtails:
        return "They then lose next to none of their energy."
    return f"They then lose {words.percent(capacity.outcome.curtailed_share)} of their energy."


def _measures(best: Capacity | None, together: Capacity, bare: Capacity) -> str:
    mix = f"{together.outcome.name.subject} allows {megawatts(together.installed_mw)}"
    if _has_wider_band(together, bare):
        mix += " with a wider voltage band"
    if best is not None:
        return f"The best single measure is {best.outcome.name.subject} with {megawatts(best.installed_mw)}, and {mix}."
    if together.factor > bare.factor:
        return f"No single measure allows more, but {mix}."
    return "No measure allows more."


def _has_wider_band(capacity: Capacity, bare: Capacity) -> bool:
    """Return whether its hard band leaves room for averaging that curtailment alone does not get."""
    hard_band = ["min_hard_pu", "max_hard_pu"]
    return not capacity.outcome.results.buses[hard_band].equals(bare.outcome.results.buses[hard_band])


def _obstacle(capacity: Capacity) -> str:
    if not capacity.factor:
        return f"even with the smallest plants, {capacity.binding}."
    return f"above {megawatts(capacity.installed_mw)}, {capacity.binding}."


def _table(capacities: list[Capacity]) -> pd.DataFrame:
    rows = []
    for one in capacities:
        size = {("Plants", "MW"): words.three_digits(one.installed_mw), ("Factor", ""): f"{one.factor:.2f}"}
        rows.append(size | grid_figures(one.outcome.summary))
    return text_table(rows, [one.outcome.name.title for one in capacities])
