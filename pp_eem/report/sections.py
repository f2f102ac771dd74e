"""The sections that all reports share."""

from collections.abc import Callable, Sequence

from matplotlib.axes import Axes
from pandapower.auxiliary import pandapowerNet

from pp_eem.report import blocks, device_plots, pictures, power_plots, tables, voltage_plots
from pp_eem.report.answer import Answer, explained
from pp_eem.report.compliance import compliance
from pp_eem.report.conditions import BANDS
from pp_eem.report.feeder_map import plot_feeder
from pp_eem.report.outcome import Outcome
from pp_eem.report.page import Page, Part
from pp_eem.results import Results, measures

EXACT_PU = 1e-6
"""A prediction that is this near the truth is not worth a picture."""
LEAST_MVAR = 1e-6
"""Less reactive power is not worth a picture."""
MAP_INCHES = 5.2


def add_findings(page: Page, heading: str, answer: Answer, outcomes: Sequence[Outcome]) -> None:
    """Add the warnings, and the answer's table and details."""
    page.add("Warnings", lambda: tables.warnings(outcomes))
    unexplained = {term: meaning for term, meaning in explained(outcomes).items() if term not in answer.terms}
    page.add(heading, lambda: blocks.brief(answer.table), lambda: blocks.bullets(answer.details))
    page.fold("What the other names mean", lambda: blocks.terms(unexplained))


def add_charts(page: Page, net: pandapowerNet, shown: Sequence[Outcome], focus: Outcome) -> None:
    """Add the plots that apply to the runs that are `shown`, and the map of the one in `focus`."""

    def each(plot: pictures.Plot, applies: Callable[[Outcome], object] = lambda _: True) -> Part:
        return lambda: pictures.gallery(pictures.side_by_side(plot, filter(applies, shown)))

    def has_limit(name: str) -> Callable[[Outcome], bool]:
        return lambda outcome: outcome.results.settings["limits"][name] is not None

    page.add("Voltages", each(voltage_plots.plot_voltages), lambda: _bands_note(focus))
    page.add("Phases", each(voltage_plots.plot_phases, _is_by_phase), each(voltage_plots.plot_unbalance, _is_by_phase))
    page.add("Curtailment", each(power_plots.plot_curtailment, lambda outcome: outcome.curtails))
    page.add("Map of the grid", lambda: _map(net, focus))
    page.add("Tap changers and shunts", each(device_plots.plot_positions, _moves_changers))
    page.add("Batteries", each(device_plots.plot_batteries, lambda outcome: len(outcome.results.storages)))
    page.add("Loads that may wait", each(device_plots.plot_loads, lambda outcome: outcome.results.settings["loads"]))
    page.add("Transformers' temperatures", each(device_plots.plot_temperatures, has_limit("thermal")))

    page.fold("Curtailment by plant", each(power_plots.plot_curtailment_by_plant, lambda outcome: outcome.curtails))
    page.fold("Reactive power", each(power_plots.plot_reactive_power, _has_reactive_power))
    page.fold("Loading of inverters, lines and transformers", each(power_plots.plot_loading))
    page.fold("Transformers' life used", each(device_plots.plot_life_used, has_limit("thermal")))
    page.fold("How long voltages are high or low", lambda: _durations(shown, focus))
    page.fold("Window means", each(voltage_plots.plot_windows, has_limit("window")))
    page.fold(
        "Share of each period outside the band", each(voltage_plots.plot_share_outside, has_limit("share_outside"))
    )
    page.fold("True against predicted voltage", each(voltage_plots.plot_prediction, _mispredicts))


def add_appendix(page: Page, net: pandapowerNet, outcomes: Sequence[Outcome], focus: Outcome) -> None:
    """Add the audit, if one applies, and all figures and settings."""
    schedules = [outcome for outcome in outcomes if outcome.key != "hindsight"]
    page.add("Audit", lambda: compliance(schedules))
    page.fold("All figures", lambda: tables.figures(outcomes), lambda: tables.time_outside(net, schedules))
    page.fold("Time steps that were not optimal", lambda: tables.troubled_steps(outcomes))
    add_sources(page, focus.results)


def add_sources(page: Page, results: Results) -> None:
    """Add how the files were read, and the settings."""
    page.fold("How the files were read", lambda: "".join(map(blocks.small, results.settings.get("files", ()))))
    page.fold("Settings and versions", lambda: tables.settings(results))


def _is_by_phase(outcome: Outcome) -> bool:
    return bool(outcome.results.settings["unbalanced"])


def _moves_changers(outcome: Outcome) -> bool:
    return bool(device_plots.controlled_changers(outcome.results))


def _has_reactive_power(outcome: Outcome) -> bool:
    return bool((measures.of_plants(outcome.results, "q_mvar").abs() > LEAST_MVAR).any(axis=None))


def _mispredicts(outcome: Outcome) -> bool:
    return measures.prediction_error(outcome.results) > EXACT_PU


def _bands_note(outcome: Outcome) -> str:
    if len(outcome.results.buses[BANDS].dropna().drop_duplicates()) < 2:
        return ""
    return blocks.small("The bands differ by bus. Each plot shows the buses that share those of its worst bus.")


def _map(net: pandapowerNet, outcome: Outcome) -> str:
    figure = pictures.drawn(outcome.name.title, lambda ax: plot_feeder(outcome.results, net, ax), MAP_INCHES)
    return pictures.gallery([figure])


def _durations(shown: Sequence[Outcome], focus: Outcome) -> str:
    def draw(ax: Axes) -> None:
        for outcome in shown:
            voltage_plots.plot_duration_curve(outcome.results, ax)

    # The curves have the names and colours of schemes, which two measures may share.
    are_schemes = all(outcome.key == outcome.results.settings["scheme"] for outcome in shown)
    if not are_schemes:
        return ""
    figures = [pictures.drawn("All schemes", draw)]
    if focus.summary.longest_excursion_h > 0:
        figures += pictures.side_by_side(voltage_plots.plot_excursions, [focus])
    return pictures.gallery(figures)
