"""What a controller would do with a net, and what stands in its way."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common import display
from pp_eem.common.arrays import FloatArray, first_known
from pp_eem.common.validation import pandapower_net
from pp_eem.devices.fleet import Fleet
from pp_eem.devices.stretch import Stretch
from pp_eem.errors import EEMError, named
from pp_eem.grid.ignored import ignored_message
from pp_eem.grid.inputs import one_slot, read_inputs
from pp_eem.grid.site import Site
from pp_eem.limits.loading import DEFAULT_LOADING, LOADINGS
from pp_eem.limits.voltage import bands, given_band, net_band
from pp_eem.operation.faults import describe_gaps
from pp_eem.operation.manager import Manager
from pp_eem.plugin.overlay import Overlay
from pp_eem.plugin.ownership import claims_in, controllers_in, is_eem_controller
from pp_eem.settings import Limits, Settings

TABLE_FORM: dict[str, Any] = {"index": False, "max_rows": 20, "na_rep": "-", "float_format": "{:.5g}".format}
"""How the tables of a check are shown."""


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """What `check` has found. Print it, or show it in a notebook.

    Attributes:
        problems: What keeps a controller from running, each with its remedy.
        notes: What it would run with, but you should know.
        sgens: The sgens that would be controlled, with their ratings and reactive limits.
        buses: Voltage limits. Each `*_from` column says where a value came from.
        branches: Loading limits of lines and transformers.
        trafos: With `Limits.thermal`, the constants that are assumed for each transformer.
        asymmetric_sgens: With `unbalanced`, those that would be controlled.
    """

    problems: list[str]
    notes: list[str] = field(default_factory=list)
    sgens: pd.DataFrame = field(default_factory=pd.DataFrame)
    buses: pd.DataFrame = field(default_factory=pd.DataFrame)
    branches: pd.DataFrame = field(default_factory=pd.DataFrame)
    trafos: pd.DataFrame = field(default_factory=pd.DataFrame)
    asymmetric_sgens: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def ok(self) -> bool:
        """Whether a controller would run."""
        return not self.problems

    def __repr__(self) -> str:
        parts = [verdict_of(self)]
        parts += [f"Problem: {problem}" for problem in self.problems]
        parts += [f"Note: {note}" for note in self.notes]
        parts += [f"\n{title}\n{table.to_string(**TABLE_FORM)}" for title, table in tables_of(self).items()]
        return "\n".join(parts)

    def _repr_html_(self) -> str:
        return display.presenter().check_html(self)


def verdict_of(check: Check) -> str:
    """Return the sentence with which a check is shown."""
    count = len(check.sgens) + len(check.asymmetric_sgens)
    return f"Ready to control {count} sgens." if check.ok else "The net cannot be controlled as it is."


def tables_of(check: Check) -> dict[str, pd.DataFrame]:
    """Return the tables with which a check is shown, by their titles. Equal limits share a row."""
    tables = {}
    if len(check.sgens):
        tables["Controlled sgens"] = check.sgens.reset_index()
    if len(check.asymmetric_sgens):
        tables["Controlled asymmetric sgens"] = check.asymmetric_sgens.reset_index()
    if len(check.buses):
        tables["Voltage limits"] = _counted(check.buses)
    if len(check.branches):
        tables["Loading limits"] = _counted(check.branches.reset_index("table"))
    if len(check.trafos):
        title = "Thermal constants. Those that you did not give are assumed from the transformer's size."
        tables[title] = check.trafos.reset_index()
    return tables


def _counted(table: pd.DataFrame) -> pd.DataFrame:
    return table.groupby(list(table.columns), dropna=False, sort=False).size().reset_index(name="count")


def check(
    net: pandapowerNet, sgens: Iterable[int] | None = None, *, limits: Limits = Limits(), **options: Any
) -> Check:
    """Look at the net as an `EEMController` with these arguments would, without changing it or raising for it.

    Example:
        >>> import pp_eem
        >>> pp_eem.check(pp_eem.networks.sce56()).ok
        True
    """
    pandapower_net(net)
    manager = Manager(Settings(sgens, limits, **options))
    # An EEMController that the net has already is the one that is being checked.
    others = {label: other for label, other in controllers_in(net).items() if not is_eem_controller(other)}
    try:
        fleet = manager.read(net, claims_in(net, others))
        manager.policy.adopt(fleet)
    except EEMError as error:
        return Check([str(error)])
    site = fleet.site
    problems = [str(obstacle) for obstacle in fleet.obstacles]
    if site.power_flow_fault:
        problems.append(f"{site.power_flow_fault}.")

    stretch = Stretch.of([0], read_inputs(site, one_slot(Overlay(net).column)), manager.settings, 0)
    notes = [note for device in fleet.devices for note in device.notes(net)] + _notes(fleet)
    notes += manager.policy.warnings().values()
    if not stretch.inputs.finite[0]:
        notes.append(f"As the net stands, {'; '.join(describe_gaps(site, stretch.inputs.at(0)))}.")
    tables = {"buses": _buses(site, limits), "branches": _branches(fleet)}
    for device in fleet.devices:
        tables |= device.assumptions(stretch.at(0))
    return Check(problems, notes, **tables)


def _notes(fleet: Fleet) -> list[str]:
    """Return what the model leaves out."""
    notes = [device.left_out for device in fleet.devices if device.left_out]
    if loads := fleet.site.voltage_dependent_loads:
        notes.append(f"{named('load', loads)}: voltage-dependent, but modelled at constant power.")
    if fleet.ignored:
        notes.append(ignored_message(fleet.ignored))
    for part in fleet.site.unmodelled:
        if not fleet.has_plants_at(part.buses):
            notes.append(f"A feeder without controlled sgens gets no prediction: {part.obstacle.why}.")
    return notes


def _source(given: FloatArray, own: FloatArray, own_name: str) -> Any:
    """Return where each limit comes from, if the user has `given` some and the net has its `own`."""
    return np.select([~np.isnan(given), ~np.isnan(own)], ["Limits", own_name], "default")


def _buses(site: Site, limits: Limits) -> pd.DataFrame:
    average, hard = bands(site, limits)
    given = given_band(site, limits, "vm_avg_pu")
    own = net_band(site)
    has_given_hard = ~np.isnan(np.fmax(*given_band(site, limits, "vm_hard_pu")))
    columns = {
        "vn_kv": site.columns["bus", "vn_kv"],
        "min_avg_pu": average.low,
        "min_from": np.where(site.limited, _source(given.low, own.low, "net.bus"), "slack"),
        "max_avg_pu": average.high,
        "max_from": np.where(site.limited, _source(given.high, own.high, "net.bus"), "slack"),
        "min_hard_pu": hard.low,
        "max_hard_pu": hard.high,
        "hard_from": np.select([~site.limited, has_given_hard], ["slack", "Limits"], "average band + 0.01"),
    }
    return pd.DataFrame(columns, site.buses.rename("bus"))


def _branches(fleet: Fleet) -> pd.DataFrame:
    site = fleet.site
    limit = np.empty(site.rated.size)
    own = np.empty(site.rated.size)
    for kind in LOADINGS:
        if kind in fleet.limits.parts:
            limit[site.rated.of[kind.table]] = fleet.limits.parts[kind].hard
            own[site.rated.of[kind.table]] = kind.net_limit(site)
    is_given = (fleet.settings.limits.max_loading_percent is not None) | (limit != first_known(own, DEFAULT_LOADING))
    columns = {"max_loading_percent": limit, "limit_from": _source(np.where(is_given, limit, np.nan), own, "net")}
    return pd.DataFrame(columns, site.rated_index)
