"""The kinds of control that a planner can choose. Each is a small value that changes a run."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pp_eem.errors import SettingsError
from pp_eem.grid.changers import POSITION_COLUMNS, TAP_TABLES
from pp_eem.settings import Thermal
from pp_eem.study.preparation import profiled
from pp_eem.study.runs import Run

FIXED_TAP = "fixed-tap"


class Measure(NamedTuple):
    """One argument of the controller, or one field of its limits."""

    keyword: str
    without: Any
    """Its value in a run without the measure."""
    usual: Any
    """Its value with the measure, unless the user gives another."""
    require: Callable[[Run, Any], None] = lambda run, value: None
    """It raises a `SettingsError` that says why a run cannot have that value."""


def require_transformers(given: Run, _: Any = None) -> None:
    """Require some whose taps no profile sets."""
    net: Any = given.net
    if net.trafo3w.empty:
        _require_table(given, "trafo")
    for table in TAP_TABLES:
        _require_no_positions(given, table)


def _require_shunts(given: Run, _: Any) -> None:
    _require_table(given, "shunt")
    _require_no_positions(given, "shunt")


def _require_storages(given: Run, wanted: Any) -> None:
    """The controller's own message asks to change `storages`, which the user has not given here."""
    _require_table(given, "storage")
    net: Any = given.net
    with_profile = [label for column in ("p_mw", "q_mvar") for label in profiled(given).get(("storage", column), [])]
    if wanted == "all" and net.storage.index.isin(with_profile).all():
        raise SettingsError(
            "every storage follows a profile. For a SimBench grid, give pp-eem --storages all, "
            "or call pp_eem.profiles.split_storages(net)."
        )


def _require_table(given: Run, table: str) -> None:
    net: Any = given.net
    if net[table].empty:
        raise SettingsError(f"the net has no {table}.")


def _require_no_positions(given: Run, table: str) -> None:
    if len(profiled(given).get((table, POSITION_COLUMNS[table]), [])):
        raise SettingsError(f"a profile already sets {table}.{POSITION_COLUMNS[table]}.")


MEASURES: dict[str, Measure | None] = {
    "reactive-power": Measure("q_max", without=0.0, usual=None),
    "averaging": Measure("scheme", without="deterministic", usual="ergodic"),
    FIXED_TAP: None,  # it changes the net, after a search
    "tap-control": Measure("taps", without=(), usual="all", require=require_transformers),
    "shunt-control": Measure("shunts", without=(), usual="all", require=_require_shunts),
    "thermal": Measure("thermal", without=None, usual=Thermal(), require=lambda run, _: _require_table(run, "trafo")),
    "batteries": Measure("storages", without=(), usual="all", require=_require_storages),
    "waiting-loads": Measure("loads", without=(), usual="all"),
}
