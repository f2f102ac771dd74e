"""The audit in a report: the standard that the user chose, and their own limits across time."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pp_eem.errors import listed
from pp_eem.report import blocks
from pp_eem.results import Results
from pp_eem.results.audit import MEAN_OVER, OWN, audit
from pp_eem.results.tables import NotKeptError
from pp_eem.settings.limits import ANSI_C84, EN_50160

PRESETS = {"EN 50160": list(EN_50160.values()), "ANSI C84.1": [ANSI_C84]}


def chosen_standard(limits: Mapping[str, Any]) -> str:
    """The one whose window the limits have, and at least one of its bands; else empty."""

    def same(band: Any, preset: tuple[float, float]) -> bool:
        return band is not None and not any(isinstance(side, pd.Series) for side in band) and tuple(band) == preset

    if limits["window"] is None or pd.Timedelta(limits["window"]) != MEAN_OVER:
        return ""
    for standard, presets in PRESETS.items():
        if any(same(limits[band], preset[band]) for preset in presets for band in ("vm_avg_pu", "vm_hard_pu")):
            return standard
    return ""


def compliance(runs: Mapping[str, Results]) -> str:
    standard = chosen_standard(next(iter(runs.values())).settings["limits"])
    try:
        audits = {name: (table := audit(run))[table.standard.isin([standard, OWN])] for name, run in runs.items()}
    except NotKeptError as error:
        return blocks.left_out(error, "The audit is left out")
    rows = []
    for k, rule in next(iter(audits.values())).iterrows():
        findings = [table.loc[k] for table in audits.values()]
        rows.append([f"{rule.standard}, {rule.rule}", *(finding.verdict for finding in findings)])
        rows.append(["Worst share", *(f"{f.share:.2%} at {f.worst}" if f.worst else "none" for f in findings)])

    sentences = []
    if puzzling := [name for name, found in audits.items() if "fail" in set(found.verdict) and not runs[name].causes()]:
        sentences.append(
            f"The limits of the run are held by {listed(puzzling)}, and a rule fails all the same: "
            "those limits allow more than the rule does. Tighten them to meet it."
        )
    notes = dict.fromkeys(
        note for found in audits.values() for notes in found.note for note in notes.split("; ") if note
    )
    if notes:
        sentences.append(f"Where it cannot judge: {'; '.join(notes)}.")
    sentences.append(
        "The rules are taken from secondary sources, on a balanced model. This report is no certificate."
        if standard
        else "No standard was chosen, so none is judged. For one, give --preset, Limits.en50160() or Limits.ansi_c84()."
    )
    return (blocks.table(["Rule", *runs], rows) if rows else "") + blocks.small(" ".join(sentences))
