"""The measures that a planner can take, and the run that stands for each."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import pandas as pd

from pp_eem.errors import SettingsError
from pp_eem.grid.changers import POSITION_COLUMNS, TAP_TABLES
from pp_eem.settings import Limits, Settings, Thermal
from pp_eem.study.fixed_taps import FixedTaps, Shifts, as_series, with_taps_at
from pp_eem.study.preparation import controlled_site, profiled
from pp_eem.study.runs import Run


class Measure(NamedTuple):
    """One argument of the controller, or one field of its limits."""

    keyword: str
    without: Any
    usual: Any
    """Unless the user gives another value."""
    needs: str = ""
    """A table of the net."""


BARE, FIXED_TAP, ALL = "curtail-only", "fixed-tap", "all"
MEASURES: dict[str, Measure | None] = {
    "reactive-power": Measure("q_max", 0.0, None),
    "averaging": Measure("scheme", "deterministic", "ergodic"),
    FIXED_TAP: None,  # it changes the net
    "tap-control": Measure("taps", (), "all"),
    "shunt-control": Measure("shunts", (), "all", "shunt"),
    "thermal": Measure("thermal", None, Thermal(), "trafo"),
    "batteries": Measure("storages", (), "all", "storage"),
}
MOST_TAP_GROUPS = 8
"""Each one takes at least two runs."""
_LIMITS = {field.name for field in fields(Limits)}


@dataclass(frozen=True, eq=False)
class RemedyRuns:
    """The measures that one net has."""

    bare: Run
    changes: dict[str, dict[str, Any]]
    """For each row, what differs from the bare run."""
    left_out: dict[str, str]
    """Why, by measure."""
    taps: FixedTaps | None

    def tap_pos(self, shifts: Shifts) -> pd.Series:
        return as_series(self.taps.positions(shifts) if self.taps else {})

    def run(self, name: str, shifts: Shifts = ()) -> Run:
        """`shifts` are those of `fixed-tap`. In `all`, they hold for the taps that are not controlled."""
        run = replace(self.bare, options=_changed(self.bare.options, self.changes[name]))
        if self.taps is None or not any(shifts) or name not in (FIXED_TAP, ALL):
            return run
        positions = self.taps.positions(shifts)
        if run.options["taps"]:
            controlled = controlled_site(run).changers
            positions = {(table, k): at for (table, k), at in positions.items() if k not in controlled[table].elements}
        return replace(run, net=with_taps_at(run.net, positions))


def remedy_runs(given: Run) -> RemedyRuns:
    """`given` is a `checked_run`, whose options say how far each measure may go."""
    if "scheme" in given.options:
        raise SettingsError("each remedy has its own scheme. Leave out scheme=.")
    without = {measure.keyword: measure.without for measure in MEASURES.values() if measure}
    bare = replace(given, options=_changed(given.options, without))
    changes: dict[str, dict[str, Any]] = {BARE: {}}
    left_out, taps = {}, None
    for name, measure in MEASURES.items():
        try:
            if measure is None:
                taps, changes[name] = _settable_taps(given), {}
            else:
                changes[name] = _change_for(measure, given, bare)
        except SettingsError as error:
            left_out[name] = str(error)
    changes[ALL] = {keyword: value for change in changes.values() for keyword, value in change.items()}
    return RemedyRuns(bare, changes, left_out, taps)


def _changed(options: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    limits = replace(Settings.from_options(options).limits, **{key: changes[key] for key in changes if key in _LIMITS})
    return {**options, **{key: changes[key] for key in changes if key not in _LIMITS}, "limits": limits}


def _change_for(measure: Measure, given: Run, bare: Run) -> dict[str, Any]:
    """Raises where the net lacks the measure, or the options rule it out."""
    settings, keyword, value = Settings.from_options(given.options), measure.keyword, measure.usual
    if keyword in _LIMITS and getattr(settings.limits, keyword) is not None:
        value = getattr(settings.limits, keyword)
    elif given.options.get(keyword) is not None:
        value = getattr(settings, keyword)
    if value == measure.without:
        raise SettingsError(f"{keyword}={value!r} rules it out.")
    if measure.needs:
        _require_table(given, measure.needs)
    if keyword == "storages" and value == "all":
        _require_a_free_storage(given)
    if keyword == "taps":
        _require_transformers(given)
    if keyword == "shunts":
        _require_no_positions(given, "shunt")
    controlled_site(replace(bare, options=_changed(bare.options, {keyword: value})))
    return {keyword: value}


def _require_table(given: Run, table: str) -> None:
    net: Any = given.net
    if net[table].empty:
        raise SettingsError(f"the net has no {table}.")


def _require_a_free_storage(given: Run) -> None:
    """The controller's own message asks to change `storages`, which the user has not given here."""
    net: Any = given.net
    with_profile = [label for column in ("p_mw", "q_mvar") for label in profiled(given).get(("storage", column), [])]
    if net.storage.index.isin(with_profile).all():
        raise SettingsError(
            "every storage follows a profile. For a SimBench grid, give pp-eem --storages all, "
            "or call pp_eem.profiles.split_storages(net)."
        )


def _require_transformers(given: Run) -> None:
    net: Any = given.net
    if net.trafo3w.empty:
        _require_table(given, "trafo")
    for table in TAP_TABLES:
        _require_no_positions(given, table)


def _require_no_positions(given: Run, table: str) -> None:
    if len(profiled(given).get((table, POSITION_COLUMNS[table]), [])):
        raise SettingsError(f"a profile already sets {table}.{POSITION_COLUMNS[table]}.")


def _settable_taps(given: Run) -> FixedTaps:
    """All of them, on load or not. Where those are too many, the ones that the user names."""
    _require_transformers(given)
    for wanted in ("all", Settings.from_options(given.options).taps or "all"):
        options = {**given.options, "taps": wanted, "model": "ac"}
        taps = FixedTaps(controlled_site(replace(given, options=options)).changers)
        if len(taps.unmoved) <= MOST_TAP_GROUPS:
            return taps
    raise SettingsError(f"more than {MOST_TAP_GROUPS} taps take too many runs to search. Name fewer with taps=.")
