"""What a controller would do with a net, and what stands in its way."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray
from pp_eem.common.validation import pandapower_net
from pp_eem.devices.device import Moment
from pp_eem.devices.sgen import Sgens
from pp_eem.devices.transformer_heat import TransformerHeat
from pp_eem.errors import EEMError, named
from pp_eem.grid.ignored import ignored_message
from pp_eem.grid.inputs import Inputs, read_inputs
from pp_eem.grid.site import Site, survey_site
from pp_eem.limits.loading import LOADINGS
from pp_eem.limits.voltage import bands, given_band, net_band
from pp_eem.operation.faults import describe_fault
from pp_eem.operation.planner import Planner
from pp_eem.plugin.controlled import with_devices
from pp_eem.plugin.overlay import Overlay
from pp_eem.plugin.ownership import choose_sgens, is_eem_controller, other_controllers
from pp_eem.settings import DEVICE_ARGUMENTS, Limits, Settings

MOST_ROWS = 20


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """Print it for a report.

    Attributes:
        problems: What keeps a controller from running, each with its remedy.
        notes: What it would run with, but you should know.
        sgens: The sgens that would be controlled, with their ratings and reactive limits.
        buses: Voltage limits. Each `*_from` column says where a value came from.
        branches: Loading limits of lines and transformers.
        trafos: With `Limits.thermal`, the constants that are assumed for each transformer.
    """

    problems: list[str]
    notes: list[str] = field(default_factory=list)
    sgens: pd.DataFrame = field(default_factory=pd.DataFrame)
    buses: pd.DataFrame = field(default_factory=pd.DataFrame)
    branches: pd.DataFrame = field(default_factory=pd.DataFrame)
    trafos: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def ok(self) -> bool:
        return not self.problems

    def __repr__(self) -> str:
        parts = [f"Ready to control {len(self.sgens)} sgens." if self.ok else "The net cannot be controlled as it is."]
        parts += [f"Problem: {problem}" for problem in self.problems] + [f"Note: {note}" for note in self.notes]
        if len(self.sgens):
            parts.append(
                f"\nControlled sgens\n{self.sgens.to_string(max_rows=MOST_ROWS, float_format='{:.4g}'.format)}"
            )
        branches = self.branches.reset_index("table") if len(self.branches) else self.branches
        for title, table in (("Voltage limits", self.buses), ("Loading limits", branches)):
            if len(table):
                alike = table.groupby(list(table.columns), dropna=False, sort=False).size().reset_index(name="count")
                parts.append(f"\n{title}\n{alike.to_string(index=False, max_rows=MOST_ROWS, na_rep='-')}")
        if len(self.trafos):
            table = self.trafos.to_string(max_rows=MOST_ROWS, float_format="{:.3g}".format)
            parts.append(f"\nThermal constants. Those that you did not give are assumptions, by the size.\n{table}")
        return "\n".join(parts)


def check(
    net: pandapowerNet, sgens: Iterable[int] | None = None, *, limits: Limits = Limits(), **options: Any
) -> Check:
    """Look at the net as an `EEMController` with these arguments would, without changing it or raising for it."""
    pandapower_net(net)
    settings = Settings(sgens, limits, **options)
    others = {k: c for k, c in other_controllers(net, 0).items() if not is_eem_controller(c)}
    try:
        site = survey_site(net, choose_sgens(net, settings.sgens, others), settings.needs_trees)
        site = with_devices(net, site, settings)
        planner = Planner(settings)
        planner.adopt(site)
    except EEMError as error:
        return Check([str(error)])
    column, device = Overlay(net).column, planner.sgens
    inputs = read_inputs(site, column)
    notes = _notes(net, site, device)
    if fault := describe_fault(net, site, column, inputs):
        notes.append(f"As the net stands, {fault}.")
    problems = [str(obstacle) for obstacle in site.obstacles]
    if site.power_flow_fault:
        problems.append(f"{site.power_flow_fault}.")
    tables = {
        "sgens": _sgens(site, device, inputs),
        "buses": _buses(site, limits),
        "branches": _branches(site, settings),
    }
    for table, changers in site.changers.items():
        notes.append(f"The positions of {named(table, changers.elements)} are controlled.")
        if getattr(settings, DEVICE_ARGUMENTS[table]) == "all" and len(
            left := net[table].index.difference(changers.elements)
        ):
            notes.append(f"{named(table, left)}: cannot be set. Name one in {DEVICE_ARGUMENTS[table]}= to see why.")
    if len(batteries := site.batteries.elements):
        notes.append(f"The power of {named('storage', batteries)} is controlled.")
        if len(lossless := batteries[site.batteries.efficiency == 1]):
            notes.append(f"{named('storage', lossless)}: no losses. A column efficiency_percent gives them some.")
    for heat in (device for device in planner.devices if isinstance(device, TransformerHeat)):
        constants = {"sn_mva": site.columns["trafo", "sn_mva"], **heat.constants._asdict()}
        tables["trafos"] = pd.DataFrame(constants, heat.elements.rename("trafo"))
        if len(site.rated.elements["trafo3w"]):
            notes.append(
                f"{named('trafo3w', site.rated.elements['trafo3w'])}: no thermal model, so the loading limit holds."
            )
    return Check(problems, notes, **tables)


def _notes(net: pandapowerNet, site: Site, device: Sgens) -> list[str]:
    findings = (
        (
            "sgen",
            site.sgens[np.isnan(device.net_rating)],
            "no sn_mva, so the largest power seen stands in",
        ),
        ("sgen", site.sgens[~site.sgen_live], "out of service or not connected to a slack"),
        (
            "sgen",
            site.sgens[net.sgen.scaling.to_numpy()[site.sgen_rows] == 0],
            "scaling is 0, so there is no power",
        ),
        ("sgen", net.sgen.index.difference(site.sgens), "not controlled, and taken as fixed injections"),
        ("load", site.voltage_dependent_loads, "voltage-dependent, but modelled at constant power"),
    )
    notes = [f"{named(table, labels)}: {text}." for table, labels, text in findings if len(labels)]
    if site.ignored:
        notes.append(ignored_message(site.ignored))
    for obstacle in site.left_out:
        notes.append(f"A feeder without controlled sgens gets no prediction: {str(obstacle).split('. ')[0]}.")
    return notes


def _source(given: FloatArray, own: FloatArray, own_name: str, default: str = "default") -> list[str]:
    return np.where(~np.isnan(given), "Limits", np.where(~np.isnan(own), own_name, default)).tolist()


def _sgens(site: Site, device: Sgens, inputs: Inputs) -> pd.DataFrame:
    rating, q_max, unknown = device.net_rating, device.settings.limits.q_max, np.full(len(site.sgens), np.nan)
    inputs = inputs._replace(available=np.fmax(inputs.available, 0.0), scaling=np.ones(len(rating)))
    offer = device.offer(Moment(0, 0, inputs))
    from_net = (device.q_range == [offer.q_min, offer.q_max]).any(axis=0)
    columns = {
        "bus": site.buses[site.sgen_bus],
        "rating_mva": device.rating(inputs),
        "rating_from": _source(unknown, rating, "sn_mva", "largest power seen"),
        "min_q_mvar": offer.q_min,
        "max_q_mvar": offer.q_max,
        "q_from": np.where(from_net, "net.sgen", "rating" if q_max is None else "Limits"),
    }
    return pd.DataFrame(columns, site.sgens.rename("sgen"))


def _buses(site: Site, limits: Limits) -> pd.DataFrame:
    (average, hard), columns = bands(site, limits), {"vn_kv": site.columns["bus", "vn_kv"]}
    for k, side in enumerate(("min", "max")):
        source = _source(given_band(site, limits, "vm_avg_pu")[k], net_band(site)[k], "net.bus")
        columns |= {
            f"{side}_avg_pu": average[k],
            f"{side}_from": np.where(site.limited, source, "slack"),
        }
    given = np.fmax(*given_band(site, limits, "vm_hard_pu"))
    source = _source(given, given, "", "average band + 0.01")
    columns |= {"min_hard_pu": hard[0], "max_hard_pu": hard[1]}
    return pd.DataFrame({**columns, "hard_from": np.where(site.limited, source, "slack")}, site.buses.rename("bus"))


def _branches(site: Site, settings: Settings) -> pd.DataFrame:
    given = np.full(len(site.rated_index), settings.limits.max_loading_percent, dtype=float)
    if settings.limits.thermal is not None:
        given[site.rated.of["trafo"]] = settings.limits.thermal.max_current
    columns = {
        "max_loading_percent": np.concatenate([kind.limit(site, settings) for kind in LOADINGS]),
        "limit_from": _source(given, np.concatenate([kind.net_limit(site) for kind in LOADINGS]), "net"),
    }
    return pd.DataFrame(columns, site.rated_index)
