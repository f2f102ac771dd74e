"""The answer of a comparison: what does averaging gain, and would something simpler do?"""

from collections.abc import Mapping
from itertools import takewhile
from typing import NamedTuple

import pandas as pd

from pp_eem.choices import BATTERY_BASELINES, DIMMING
from pp_eem.errors import listed
from pp_eem.report import words
from pp_eem.report.answer import NOT_COMPARABLE, Answer, explained, failures_of, outcome_table, troubles
from pp_eem.report.obstacles import in_the_way
from pp_eem.report.outcome import KEEPS_ALL, Outcome, is_a_schedule, limits_kept

SIMPLEST_FIRST = ("none", "volt-var", "deterministic", "hard-band", DIMMING)
"""The schemes that are simpler than averaging."""
REFERENCES = ("deterministic", "hard-band", "volt-var", "none")
"""A saving is counted from the first of these that was run."""


class Question(NamedTuple):
    """The runs that the answer of a comparison is about."""

    focus: Outcome
    """Averaging, or else the last scheme."""
    reference: Outcome | None
    """The one that its saving is counted from."""
    simpler: list[Outcome]
    """The other complete runs that are simpler than the focus, the simplest first."""

    @classmethod
    def of(cls, outcomes: Mapping[str, Outcome]) -> "Question":
        """Choose them. If the net keeps its limits without control, that is the reference."""
        schemes = [key for key in outcomes if key != "hindsight"] or ["hindsight"]
        focus = outcomes["ergodic" if "ergodic" in schemes else schemes[-1]]
        others = {key: outcome for key, outcome in outcomes.items() if outcome is not focus}
        reference = next((others[key] for key in REFERENCES if key in others), None)
        if "none" in others and others["none"].keeps_limits:
            reference = others["none"]
        simpler = [others[key] for key in takewhile(lambda key: key != focus.key, SIMPLEST_FIRST) if key in others]
        return cls(focus, reference, [one for one in simpler if one is not reference and one.is_complete])

    @property
    def has_a_saving(self) -> bool:
        """Whether there are two complete runs to compare."""
        return self.reference is not None and self.focus.is_complete and self.reference.is_complete

    @property
    def needs_no_control(self) -> bool:
        """Whether the net keeps its limits without it."""
        return self.reference is not None and self.reference.key == "none" and self.reference.keeps_limits

    @property
    def alternative(self) -> Outcome | None:
        """The simplest of `simpler` that keeps all limits."""
        return next((outcome for outcome in self.simpler if outcome.keeps_limits), None)


def scheme_answer(outcomes: Mapping[str, Outcome], errors: Mapping[str, str]) -> Answer:
    """Return the answer from the runs that finished, and the errors of the others, both by scheme."""
    if not outcomes:
        return Answer("Every run failed.", "", pd.DataFrame(), failures=failures_of(errors))
    question = Question.of(outcomes)
    named = [outcome for outcome in (question.focus, question.reference) if outcome is not None]
    if question.needs_no_control:
        suspects = named
    else:
        suspects = [outcome for outcome in [*named, *outcomes.values()] if is_a_schedule(outcome.summary)]
        if question.alternative is not None:
            named.append(question.alternative)
    return Answer(
        headline=_headline(question),
        obstacle=in_the_way(suspects) if suspects else "",
        table=outcome_table(outcomes.values()),
        terms=explained(named),
        details=_details(outcomes),
        failures=failures_of(errors),
    )


def _headline(question: Question) -> str:
    focus = question.focus
    if question.reference is None:
        return focus.verdict()
    if not question.has_a_saving:
        return NOT_COMPARABLE
    gain = f"{words.capitalised(focus.name.subject)} {focus.gain_over(question.reference)}."
    if question.needs_no_control:
        return f"The net {KEEPS_ALL} without any control. {gain}"
    return f"{gain} {_simpler(question, question.reference)}".strip()


def _simpler(question: Question, reference: Outcome) -> str:
    """Return a sentence on the simplest other scheme that keeps all limits, or on those that do not."""
    focus = question.focus
    alternative = question.alternative
    if alternative is not None:
        subject = words.capitalised(alternative.name.subject)
        return f"{subject} is simpler, {KEEPS_ALL}, and {_difference(alternative, focus)}."
    if reference.keeps_limits and not focus.keeps_limits:
        return f"{words.capitalised(reference.name.subject)} {KEEPS_ALL}."
    if not question.simpler:
        return ""
    subjects = words.capitalised(listed(outcome.name.subject for outcome in question.simpler))
    if len(question.simpler) == 1:
        return f"{subjects} {limits_kept(question.simpler[0].summary)}."
    loses_load = any(not outcome.summary.get("deadlines_held", True) for outcome in question.simpler)
    return f"{subjects} {'lose load, or break limits' if loses_load else 'break limits'}."


def _difference(outcome: Outcome, focus: Outcome) -> str:
    if outcome.is_same_as(focus):
        return f"saves as much as {focus.name.subject}"
    amount = words.money(abs(outcome.cost - focus.cost), focus.currency)
    side = "more" if outcome.beats(focus) else "less"
    return f"saves {amount} {side} than {focus.name.subject}"


def _details(outcomes: Mapping[str, Outcome]) -> list[str]:
    sentences = _wider_band(outcomes) + _batteries(outcomes) + _loads(outcomes) + _knowledge(outcomes)
    for outcome in outcomes.values():
        sentences += troubles(outcome)
    if "hindsight" in outcomes and len(outcomes) > 1:
        sentences.append(outcomes["hindsight"].verdict())
    if "volt-var" in outcomes:
        limits = outcomes["volt-var"].results.settings["limits"]
        if limits["q_max"] is not None or limits["min_power_factor"] is not None:
            sentences.append("Volt-var follows its own curve. The limit on reactive power holds only for the others.")
    return sentences


def _wider_band(outcomes: Mapping[str, Outcome]) -> list[str]:
    """Averaging may use the hard band, and deterministic control may not. Say how much of the saving is due to that."""
    averaging = outcomes.get("ergodic")
    narrow = outcomes.get("deterministic")
    wide = outcomes.get("hard-band")
    if averaging is None or narrow is None or not (averaging.is_complete and narrow.is_complete):
        return []
    if not averaging.beats(narrow):
        return []
    if wide is None or not wide.is_complete:
        return ["Averaging may use the wider hard band. A run of the scheme hard-band shows what that alone gives."]

    gap = words.money(abs(averaging.cost - wide.cost), narrow.currency)
    if wide.is_same_as(averaging):
        conclusion = "So all of the saving of averaging comes from that band."
    elif averaging.beats(wide):
        conclusion = f"Averaging saves a further {gap}."
    elif wide.summary.average_limits_held:
        conclusion = (
            f"Its mean voltages stay in the average band too. Averaging costs {gap} more, and in return limits how "
            "long a voltage is outside that band."
        )
    elif averaging.summary.average_limits_held:
        conclusion = f"Keeping the mean in the average band costs {gap} of that."
    else:
        conclusion = f"Trying to keep the mean in the average band costs {gap} of that."
    return [f"The hard band alone {wide.gain_over(narrow)}. {conclusion}"]


def _batteries(outcomes: Mapping[str, Outcome]) -> list[str]:
    sentences = []
    for key in BATTERY_BASELINES:
        if key in outcomes and "ergodic" in outcomes and outcomes[key].is_complete:
            sentences.append(f"Planning the batteries {outcomes['ergodic'].gain_over(outcomes[key])}.")
    if any("stored_value" in outcome.summary for outcome in outcomes.values()):
        sentences.append("Each cost counts the charge that the batteries have gained by the end, at the mean price.")
    return sentences


def _loads(outcomes: Mapping[str, Outcome]) -> list[str]:
    sentences = []
    if "ergodic" in outcomes and DIMMING in outcomes and outcomes[DIMMING].is_complete:
        sentences.append(f"Planning the loads {outcomes['ergodic'].gain_over(outcomes[DIMMING])}.")
    if any(outcome.summary.get("lost_load_mwh", 0) > 0 for outcome in outcomes.values()):
        sentences.append("Lost load is not paid for, so it makes a cost look lower than it is.")
    if any(outcome.summary.get("backlog_mwh", 0) > 0 for outcome in outcomes.values()):
        sentences.append("Each cost counts the load that still waits at the end, at the mean price.")
    return sentences


def _knowledge(outcomes: Mapping[str, Outcome]) -> list[str]:
    sentences = []
    for key, what in {"foresight": "each time step in advance", "true-model": "the true grid"}.items():
        if "ergodic" in outcomes and key in outcomes:
            blind = outcomes["ergodic"]
            worth = words.money(blind.cost - outcomes[key].cost, blind.currency)
            beyond = words.percent(blind.summary.share_beyond_hard_limits)
            sentences.append(
                f"Knowing {what} is worth {worth} to averaging. "
                f"Without that, {beyond} of the time steps break a hard limit."
            )
    return sentences
