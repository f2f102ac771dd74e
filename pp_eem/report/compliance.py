"""The audit in a report: the standard that the user chose, and their own limits across time."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from pp_eem.errors import listed
from pp_eem.report import blocks
from pp_eem.report.outcome import Outcome
from pp_eem.results.audit import MEAN_OVER, OWN, audit
from pp_eem.settings.limits import ANSI_C84, EN_50160

PRESETS = {"EN 50160": list(EN_50160.values()), "ANSI C84.1": [ANSI_C84]}
OWN_RULES = ("window", "share_outside", "max_curtailed_share")
"""The fields of `Limits` that the audit judges."""


def chosen_standard(limits: Mapping[str, Any]) -> str:
    """Return the standard whose window the limits have, and at least one of whose bands; else nothing."""
    if limits["window"] is None or pd.Timedelta(limits["window"]) != MEAN_OVER:
        return ""
    for standard, presets in PRESETS.items():
        for preset in presets:
            if any(_is_same_band(limits[band], preset[band]) for band in ("vm_avg_pu", "vm_hard_pu")):
                return standard
    return ""


def _is_same_band(band: Any, preset: tuple[float, float]) -> bool:
    if band is None or any(isinstance(side, pd.Series) for side in band):
        return False
    return tuple(band) == preset


def compliance(outcomes: Sequence[Outcome]) -> str:
    """Return a table with each rule's verdict on each run, and remarks; nothing if the runs have no such rule."""
    if not outcomes:
        return ""
    limits = outcomes[0].results.settings["limits"]
    if all(limits[name] is None for name in OWN_RULES):
        return ""
    standard = chosen_standard(limits)
    audits = []
    for outcome in outcomes:
        findings = audit(outcome.results)
        audits.append(findings[findings.standard.isin([standard, OWN])])

    rows: list[list[object]] = []
    for number, rule in audits[0].iterrows():
        by_run = [findings.loc[number] for findings in audits]
        rows.append([f"{rule.standard}, {rule.rule}", *(_verdict(finding) for finding in by_run)])
        rows.append(["Worst share", *(_worst(finding) for finding in by_run)])
    table = blocks.table(["Rule", *(outcome.name.title for outcome in outcomes)], rows)
    return table + "".join(map(blocks.small, _remarks(outcomes, audits, standard)))


def _verdict(finding: pd.Series) -> object:
    return blocks.Alarm("fail") if finding.verdict == "fail" else finding.verdict


def _worst(finding: pd.Series) -> str:
    return f"{finding.share:.2%} at {finding.worst}" if finding.worst else "none"


def _remarks(outcomes: Sequence[Outcome], audits: Sequence[pd.DataFrame], standard: str) -> list[str]:
    sentences = []
    puzzling = []
    for outcome, findings in zip(outcomes, audits, strict=True):
        if outcome.keeps_limits and (findings.verdict == "fail").any():
            puzzling.append(outcome.name.subject)
    if puzzling:
        sentences.append(
            f"A rule fails for {listed(puzzling)}, although the limits of the run are kept. "
            "Those limits allow more than the rule does. Make them stricter to meet it."
        )
    notes = dict.fromkeys(note for findings in audits for note in findings.note if note)
    sentences += [f"Not every rule can be judged: {note}." for note in notes]
    if standard:
        sentences.append(
            "The rules are from secondary sources, and the net is balanced. This report is no certificate."
        )
    return sentences
