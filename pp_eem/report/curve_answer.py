"""The answer of a fit of curves: which settings, and do they keep the limits?"""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.errors import named
from pp_eem.limits import GRID_KINDS
from pp_eem.limits.voltage import VOLTAGES
from pp_eem.report import words
from pp_eem.report.answer import Answer, brief_table
from pp_eem.report.obstacles import broken_limits, in_the_way
from pp_eem.report.outcome import KEEPS_ALL, Outcome
from pp_eem.results import Results, measures
from pp_eem.results.breaches import breach_of
from pp_eem.results.cause import Cause, in_words
from pp_eem.results.tally import tally_of, verdict_rules

LEAST_DAYS = 300
"""Fewer may well miss the year's highest and lowest voltage."""
BESIDE_CENTRAL_CONTROL = "pp-eem remedies sets these curves beside central control, and beside curtailment alone."


def curve_answer(results: Results) -> Answer:
    """Return it from the run under the curves."""
    outcome = Outcome(results.settings["scheme"], results)
    curves = results.settings["curves"]
    parts = curve_in_words(curves)
    if outcome.keeps_limits:
        headline = f"With one common curve, the net {KEEPS_ALL}." if parts else f"The net {KEEPS_ALL} without a curve."
    else:
        which = "Curves from known_net" if results.settings["known_net"] else "Local curves"
        headline = f"{which} are not enough: {broken_limits(outcome)[0]}."
    if not parts and outcome.curtails:
        parts = ["Only the plants' own ratings curtail them."]
    gain = results.settings["loop_gain"]
    stability = [f"The plants settle without damping: an error shrinks to {gain:.2f} of itself in each update."]
    further = [f"Also, {phrase}." for phrase in broken_limits(outcome)[1:]]
    return Answer(
        headline=" ".join([headline, *parts]),
        obstacle="" if outcome.keeps_limits else in_the_way([outcome]),
        table=brief_table({outcome.name.title: outcome.summary}, outcome.currency),
        details=[*further, *(stability if 0 < gain < 1 and curve_in_words(curves) else []), BESIDE_CENTRAL_CONTROL],
    )


def curve_in_words(curves: pd.DataFrame) -> list[str]:
    """Return a sentence for each ramp that the common curve has."""
    first = curves.iloc[0]
    sentences = []
    for verb, start_pu, end_pu, share in (
        ("absorb reactive power above", first.vm3_pu, first.vm4_pu, -curves.q4.min()),
        ("give reactive power below", first.vm2_pu, first.vm1_pu, curves.q1.max()),
    ):
        if share:
            sentences.append(
                f"Plants {verb} {start_pu:.3f} pu, up to {words.percent(share)} of their rating at {end_pu:.3f} pu."
            )
    if np.isfinite(first.watt_start_pu):
        sentences.append(
            f"Their most active power falls from the rating at {first.watt_start_pu:.3f} pu "
            f"to zero at {first.watt_end_pu:.3f} pu."
        )
    return sentences


def curve_warnings(net: pandapowerNet, results: Results) -> list[str]:
    """Return what the fitted curves of this run cannot do."""
    found = []
    days = len(results.slots) * measures.slot_hours(results) / 24
    if days < LEAST_DAYS:
        found.append(
            f"The curves are fitted on only {words.counted(np.ceil(days), 'day')}. "
            "Other days may break the limits, so fit on a whole year."
        )
    if (gain := results.settings["loop_gain"]) >= 1:
        found.append(
            f"Without damping, these curves oscillate: an error grows {gain:.1f} times in each update. "
            f"Set the inverters to go at most {words.percent(1 / (1 + gain))} of the way in each update."
        )
    breaches = tally_of(results, verdict_rules(results.settings)).get("hard", {})
    for kind in GRID_KINDS:
        if (worst := breach_of(breaches, kind)) is None:
            continue
        limit = in_words([Cause(kind.name, kind.table, worst.element)])
        if kind in VOLTAGES and results.settings["known_net"]:
            found.append(f"The curves are fitted on known_net, and do not keep the {limit} on the true net.")
        elif kind in VOLTAGES:
            found.append(f"No curve in the ranges of IEEE 1547 was found that keeps the {limit}.")
        else:
            found.append(f"Curves see only voltages, and do not keep the {limit}. That needs central control.")
    if len(without := results.sgens.index.difference(results.settings["curves"].index)):
        found.append(f"No curve is set for {named('sgen', without)}, for lack of power or of a range of q_mvar with 0.")
    sgens = net.sgen.reindex(results.settings["curves"].index, columns=["min_p_mw", "reactive_capability_curve"])
    if len(bound := sgens.index[(sgens.min_p_mw > 0) | sgens.reactive_capability_curve.eq(True)]):
        found.append(f"The curves ignore min_p_mw and the shape of a capability curve, at {named('sgen', bound)}.")
    return found
