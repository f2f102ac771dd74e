"""A run's true voltages against EN 50160 and ANSI C84.1. From secondary sources, and no certificate."""

import math
from typing import NamedTuple

import pandas as pd

from pp_eem.devices.sgen.limits import SHARE_TOLERANCE
from pp_eem.limits.voltage import VM_TOLERANCE_PU
from pp_eem.results import Results, measures
from pp_eem.settings.limits import ANSI_C84, EN_50160

MEAN_OVER, WEEK = pd.Timedelta("10min"), pd.Timedelta("7D")
OWN = "own limits"
LEVELS = {"LV": (0.0, 1.0), "MV": (1.0, 36.0)}
"""Nominal voltages in kV."""
ANSI_UP_TO_KV = 0.6


class Finding(NamedTuple):
    standard: str
    rule: str
    verdict: str
    worst: str
    share: float
    share_allowed: float
    note: str


def audit(results: Results) -> pd.DataFrame:
    """A row for each rule, with the verdict "pass", "fail" or "cannot judge", and why.

    `share` is the time that the `worst` bus spent outside: for EN 50160 in its worst week, for ANSI C84.1 over the
    run. A rule that is broken fails however short or coarse the run, but only a run that is fine and long enough can
    pass. The run's own limits across time follow, where it has any.
    """
    slot, findings = measures.slot_length(results), []
    means, window = measures.window_rms(results, MEAN_OVER), max(round(MEAN_OVER / slot), 1) * slot
    missing = int(results.slots.cost.isna().sum())
    gaps = [f"{missing} slots have no result"] if missing else []
    doubts = gaps.copy()
    if MEAN_OVER % slot:
        doubts.append(f"slots of {slot.total_seconds() / 60:g} min are too coarse for 10-minute means")

    def too_short(needed: pd.Timedelta, name: str) -> list[str]:
        return [f"the run is too short: less than {name}"] if len(results.slots) * slot < needed else []

    for level, (above, up_to) in LEVELS.items():
        vm, rules = means.loc[:, results.buses.vn_kv.between(above, up_to, "right")], EN_50160[level]
        for band, allowed in ((rules["vm_avg_pu"], rules["share_outside"]), (rules["vm_hard_pu"], 0.0)):
            shares = _outside(vm, band).groupby(vm.index // (WEEK // window)).sum() / (WEEK // window)
            rule = f"{level}: {100 - 100 * allowed:g} % of each week's 10-minute means within {band[0]} to {band[1]} pu"
            if vm.shape[1]:
                findings.append(_finding("EN 50160", rule, shares.max(), allowed, doubts + too_short(WEEK, "a week")))

    served, doubts = results.buses.vn_kv <= ANSI_UP_TO_KV, doubts + too_short(MEAN_OVER, "10 minutes")
    if not served.any():
        note = "buses above 600 V have other ranges, for which we have no source"
        findings += [Finding("ANSI C84.1", f"range {k}", "cannot judge", "", math.nan, 0.0, note) for k in "AB"]
    else:
        text = "range {}, up to 600 V: every {} within {} to {} pu".format
        band, shares = ANSI_C84["vm_avg_pu"], _outside(means.loc[:, served], ANSI_C84["vm_avg_pu"]).mean()
        range_a = _finding("ANSI C84.1", text("A", "10-minute mean", *band), shares, 0.0, doubts)
        band, shares = ANSI_C84["vm_hard_pu"], _outside(results.vm_pu.loc[:, served], ANSI_C84["vm_hard_pu"]).mean()
        range_b = _finding("ANSI C84.1", text("B", "slot", *band), shares, 0.0, doubts)
        if range_a.verdict == "fail" and range_b.verdict != "fail":
            note = "the standard allows excursions into range B if they are few and short, but gives no figure"
            range_a = range_a._replace(verdict="cannot judge", note=note)
        findings += [range_a, range_b]
    return pd.DataFrame(findings + _own_limits(results, gaps), columns=Finding._fields)


def _own_limits(results: Results, doubts: list[str]) -> list[Finding]:
    limits, findings = results.settings["limits"], []
    unit = f"windows of {limits['window']}" if limits["window"] else "slots"
    if (allowed := limits["share_outside"]) is not None:
        rule = f"{100 - 100 * allowed:g} % of the {unit} in each {limits['period']} within the average band"
        short = ["the run is too short: less than a period"] if measures.is_shorter_than_period(results) else []
        findings.append(_finding(OWN, rule, measures.share_outside(results).max(), allowed, doubts + short))
    elif limits["window"]:
        shares = measures.share_outside_so_far(results)
        findings.append(_finding(OWN, f"all {unit} within the average band", shares, 0.0, doubts))
    if (allowed := limits["max_curtailed_share"]) is not None:
        rule = f"at most {100 * allowed:g} % of each plant's energy curtailed"
        findings.append(_finding(OWN, rule, measures.curtailed_share(results), allowed, doubts, SHARE_TOLERANCE))
    return findings


def _outside(vm: pd.DataFrame, band: tuple[float, float]) -> pd.DataFrame:
    return (vm < band[0] - VM_TOLERANCE_PU) | (vm > band[1] + VM_TOLERANCE_PU)


def _finding(
    standard: str, rule: str, shares: pd.Series, allowed: float, doubts: list[str], tolerance: float = 1e-12
) -> Finding:
    share = measures.largest(shares)
    verdict = "fail" if share > allowed + tolerance else "cannot judge" if doubts else "pass"
    worst = f"{shares.index.name} {shares.idxmax()}" if share > 0 else ""
    return Finding(standard, rule, verdict, worst, share, allowed, "; ".join(doubts))
