"""A run's true voltages against EN 50160 and ANSI C84.1. From secondary sources, and no certificate."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from pp_eem.common.arrays import largest
from pp_eem.devices.sgen.limits import SHARE_TOLERANCE
from pp_eem.errors import named
from pp_eem.limits.voltage import VM_TOLERANCE_PU
from pp_eem.results import Results, measures
from pp_eem.results.measures import SHARE_ROUNDING
from pp_eem.results.windows import window_slots
from pp_eem.settings.limits import ANSI_C84, EN_50160

MEAN_OVER = pd.Timedelta("10min")
WEEK = pd.Timedelta("7D")
OWN = "own limits"
"""Stands in place of a standard's name."""
LEVELS_KV = {"LV": (0.0, 1.0), "MV": (1.0, 36.0)}
"""The nominal voltages of each level of EN 50160: above the first, and up to the second."""
ANSI_UP_TO_KV = 0.6


class Finding(NamedTuple):
    """A row of the audit."""

    standard: str
    rule: str
    verdict: str
    worst: str
    share: float
    share_allowed: float
    note: str


def audit(results: Results) -> pd.DataFrame:
    """Return a row for each rule, with the verdict "pass", "fail" or "cannot judge", and why.

    `share` is the time that the `worst` bus spent outside: for EN 50160 in its worst week, for ANSI C84.1 over the
    run. A rule that is broken fails however short or coarse the run, but only a run that is fine and long enough can
    pass. The run's own limits across time follow, where it has any.

    Example:
        >>> findings = audit(Results.load("run.eem"))  # doctest: +SKIP
        >>> findings[findings.verdict != "pass"]  # doctest: +SKIP
    """
    slot = measures.slot_length(results)
    missing = int(results.slots.cost.isna().sum())
    gaps = [f"{missing} slots have no result"] if missing else []
    doubts = gaps.copy()
    if MEAN_OVER % slot:
        doubts.append(f"slots of {slot.total_seconds() / 60:g} min are too coarse for 10-minute means")
    means = measures.window_rms(results, MEAN_OVER)
    findings = [*_en_50160(results, means, doubts), *_ansi_c84(results, means, doubts), *_own_limits(results, gaps)]
    return pd.DataFrame(findings, columns=Finding._fields)


def _en_50160(results: Results, means: pd.DataFrame, doubts: list[str]) -> Iterator[Finding]:
    """Yield two findings for each level that the net has. `means` are the 10-minute means, by window and bus."""
    doubts = doubts + _too_short(results, WEEK, "a week")
    window = window_slots(results.settings, MEAN_OVER) * measures.slot_length(results)
    windows_per_week = WEEK // window
    for level, (above_kv, up_to_kv) in LEVELS_KV.items():
        vm = means.loc[:, results.buses.vn_kv.between(above_kv, up_to_kv, "right")]
        if vm.columns.empty:
            continue
        limits = EN_50160[level]
        for (low, high), allowed in ((limits["vm_avg_pu"], limits["share_outside"]), (limits["vm_hard_pu"], 0.0)):
            by_week = _outside(vm, low, high).groupby(vm.index // windows_per_week).sum() / windows_per_week
            rule = f"{level}: {100 - 100 * allowed:g} % of each week's 10-minute means within {low} to {high} pu"
            yield _finding("EN 50160", rule, by_week.max(), allowed, doubts)


def _ansi_c84(results: Results, means: pd.DataFrame, doubts: list[str]) -> list[Finding]:
    """Return the findings on range A and range B."""
    standard = "ANSI C84.1"
    served = results.buses.vn_kv <= ANSI_UP_TO_KV
    if not served.any():
        note = "buses above 600 V have other ranges, for which we have no source"
        return [Finding(standard, f"range {name}", "cannot judge", "", math.nan, 0.0, note) for name in "AB"]
    doubts = doubts + _too_short(results, MEAN_OVER, "10 minutes")

    def judge(name: str, span: str, vm: pd.DataFrame, band: tuple[float, float]) -> Finding:
        low, high = band
        rule = f"range {name}, up to 600 V: every {span} within {low} to {high} pu"
        return _finding(standard, rule, _outside(vm.loc[:, served], low, high).mean(), 0.0, doubts)

    range_a = judge("A", "10-minute mean", means, ANSI_C84["vm_avg_pu"])
    range_b = judge("B", "slot", results.vm_pu, ANSI_C84["vm_hard_pu"])
    if range_a.verdict == "fail" and range_b.verdict != "fail":
        note = "the standard allows excursions into range B if they are few and short, but gives no figure"
        range_a = range_a._replace(verdict="cannot judge", note=note)
    return [range_a, range_b]


def _own_limits(results: Results, doubts: list[str]) -> Iterator[Finding]:
    """Yield the findings on the run's `share_outside` or `window`, and on its `max_curtailed_share`."""
    limits = results.settings["limits"]
    spans = f"windows of {limits['window']}" if limits["window"] else "slots"
    if (allowed := limits["share_outside"]) is not None:
        rule = f"{100 - 100 * allowed:g} % of the {spans} in each {limits['period']} within the average band"
        too_short = _too_short(results, pd.Timedelta(limits["period"]), "a period")
        yield _finding(OWN, rule, measures.share_outside(results).max(), allowed, doubts + too_short)
    elif limits["window"]:
        rule = f"all {spans} within the average band"
        yield _finding(OWN, rule, measures.share_outside_so_far(results), 0.0, doubts)
    if (allowed := limits["max_curtailed_share"]) is not None:
        rule = f"at most {100 * allowed:g} % of each plant's energy curtailed"
        yield _finding(OWN, rule, measures.curtailed_share(results), allowed, doubts, SHARE_TOLERANCE)


def _too_short(results: Results, needed: pd.Timedelta, needed_in_words: str) -> list[str]:
    """Return the doubt about a run that is shorter than a rule needs, or none."""
    if len(results.slots) * measures.slot_length(results) < needed:
        return [f"the run is too short: less than {needed_in_words}"]
    return []


def _outside(vm: pd.DataFrame, low: float, high: float) -> pd.DataFrame:
    return (vm < low - VM_TOLERANCE_PU) | (vm > high + VM_TOLERANCE_PU)


def _finding(
    standard: str, rule: str, shares: pd.Series, allowed: float, doubts: list[str], tolerance: float = SHARE_ROUNDING
) -> Finding:
    """Judge a rule by the largest of the elements' shares. With any doubt it can fail, but not pass."""
    share = largest(shares)
    if share > allowed + tolerance:
        verdict = "fail"
    elif doubts:
        verdict = "cannot judge"
    else:
        verdict = "pass"
    worst = named(shares.index.names[0], [shares.idxmax()]) if share > 0 else ""
    return Finding(standard, rule, verdict, worst, share, allowed, "; ".join(doubts))
