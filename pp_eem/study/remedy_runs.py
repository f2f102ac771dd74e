"""The run that stands for each kind of control on one net."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import pandas as pd

from pp_eem.choices import LOCAL_CURVES
from pp_eem.engines.timeline import Timeline
from pp_eem.errors import NetError, SettingsError
from pp_eem.limits.voltage import bands
from pp_eem.report.names import ALL, BARE
from pp_eem.settings import Limits, Settings
from pp_eem.study.fixed_taps import FixedTaps, Shifts, as_series, with_taps_at
from pp_eem.study.measures import FIXED_TAP, MEASURES, Measure, require_transformers
from pp_eem.study.preparation import controlled_site
from pp_eem.study.runs import Run, rebuilt
from pp_eem.study.volt_var import fitting_manager

MOST_TAP_GROUPS = 8
"""Each one takes at least two runs."""
_LIMITS = {field.name for field in fields(Limits)}


@dataclass(frozen=True, eq=False)
class RemedyRuns:
    """The measures that one net has."""

    bare: Run
    """The run without any measure."""
    changes: dict[str, dict[str, Any]]
    """For each row, what differs from the bare run."""
    left_out: dict[str, str]
    """Why, by measure."""
    taps: FixedTaps | None

    def tap_pos(self, shifts: Shifts) -> pd.Series:
        """Return the tap positions that these shifts give."""
        return as_series(self.taps.positions(shifts) if self.taps else {})

    def run(self, name: str, shifts: Shifts = ()) -> Run:
        """Return one row's run. `shifts` are those of `fixed-tap`; in `all`, of the taps that are not controlled."""
        run = replace(self.bare, options=_changed(self.bare.options, self.changes[name]))
        if self.taps is None or not any(shifts) or name not in (FIXED_TAP, ALL):
            return run
        positions = self.taps.positions(shifts)
        if run.options["taps"]:
            controlled = controlled_site(run).changers
            positions = {(table, k): at for (table, k), at in positions.items() if k not in controlled[table].elements}
        return rebuilt(run, lambda net: with_taps_at(net, positions))


def remedy_runs(given: Run, with_curves: bool = True) -> RemedyRuns:
    """Return the measures that this `checked_run` allows. Its options say how far each may go."""
    if "scheme" in given.options:
        raise SettingsError("each remedy has its own scheme. Leave out scheme=.")
    without = {measure.keyword: measure.without for measure in MEASURES.values() if measure}
    bare = replace(given, options=_changed(given.options, without))
    changes: dict[str, dict[str, Any]] = {BARE: {}}
    left_out = {}
    taps = None
    for name, measure in MEASURES.items():
        try:
            if measure is None:
                taps = _settable_taps(given)
                changes[name] = {}
            else:
                changes[name] = _change_for(measure, given, bare)
        except SettingsError as error:
            left_out[name] = str(error)
    together = {keyword: value for change in changes.values() for keyword, value in change.items()}
    if with_curves:  # they stand in place of central control, and so are no part of all
        try:
            changes[LOCAL_CURVES] = _local_curves(given)
        except (SettingsError, NetError) as error:
            left_out[LOCAL_CURVES] = str(error)
    return RemedyRuns(bare, {**changes, ALL: together}, left_out, taps)


def _local_curves(given: Run) -> dict[str, Any]:
    """Return what the measure changes in the bare run, or raise where no curves can be fitted."""
    timeline = Timeline(given.net, given.profiles or {}, given.time_steps)
    manager = fitting_manager(given.net, timeline, dict(given.options))
    site, limits = manager.fleet.site, manager.settings.limits
    # They are judged by the band that curtailment alone keeps in every slot.
    band = tuple(pd.Series(side, site.buses).dropna() for side in bands(site, limits)[0])
    return {"scheme": LOCAL_CURVES, "q_max": limits.q_max, "vm_avg_pu": band, "vm_hard_pu": band}


def _changed(options: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options with these changes, each to an argument of the controller or to a field of its limits."""
    to_limits = {key: value for key, value in changes.items() if key in _LIMITS}
    to_arguments = {key: value for key, value in changes.items() if key not in _LIMITS}
    return {**options, **to_arguments, "limits": replace(Settings.from_options(options).limits, **to_limits)}


def _change_for(measure: Measure, given: Run, bare: Run) -> dict[str, Any]:
    """Return what the measure changes in the bare run. Raise where the net lacks it, or the options rule it out."""
    settings = Settings.from_options(given.options)
    keyword = measure.keyword
    value = measure.usual
    if keyword in _LIMITS and getattr(settings.limits, keyword) is not None:
        value = getattr(settings.limits, keyword)
    elif given.options.get(keyword) is not None:
        value = getattr(settings, keyword)
    if value == measure.without:
        raise SettingsError(f"{keyword}={value!r} rules it out.")
    measure.require(given, value)
    controlled_site(replace(bare, options=_changed(bare.options, {keyword: value})))  # raises if it cannot be run
    return {keyword: value}


def _settable_taps(given: Run) -> FixedTaps:
    """Return all taps, on load or not. Where those are too many, the ones that the user names."""
    require_transformers(given)
    for wanted in ("all", Settings.from_options(given.options).taps or "all"):
        options = {**given.options, "taps": wanted, "model": "ac"}
        taps = FixedTaps(controlled_site(replace(given, options=options)).changers)
        if len(taps.unmoved) <= MOST_TAP_GROUPS:
            return taps
    raise SettingsError(f"more than {MOST_TAP_GROUPS} taps take too many runs to search. Name fewer with taps=.")
