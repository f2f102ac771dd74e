"""Everything that depends on private parts of pandapower and pandas, but for plugin/loop.py."""

import copy
import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import _add_ppc_options, pandapowerNet
from pandapower.build_branch import _calc_tap_from_dataframe, _trafo_df_from_trafo3w
from pandapower.build_bus import _add_ext_grid_sc_impedance
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeYbus import branch_vectors, makeYbus

from pp_eem.common.arrays import ComplexArray, FloatArray, IntArray
from pp_eem.errors import NetError

GRID_OPTIONS = {
    "calculate_voltage_angles": True,
    "consider_line_temperature": False,
    "delta_q": 0.0,
    "distributed_slack": False,
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "neglect_open_switch_branches": False,
    "switch_rx_ratio": 2,
    "tdpf": False,
    "trafo3w_losses": "hv",
    "trafo_loading": "current",
    "trafo_model": "t",
    "voltage_depend_loads": True,
}
"""The options of `runpp` that change the grid's equations, its loading or the sgens' power, with their defaults."""

CONVERSION_ERRORS = (UserWarning, FloatingPointError, IndexError, KeyError, ValueError)
_PARAMETERS = [idx_brch.BR_R, idx_brch.BR_X, idx_brch.BR_G, idx_brch.BR_B, idx_brch.TAP, idx_brch.SHIFT]


class Branch(NamedTuple):
    """The element behind a branch. A three-winding transformer has a branch for each of its windings."""

    table: str
    label: int
    winding: str = ""


class Admittances(NamedTuple):
    """The energised part of a net as `runpp` sees it, per unit on 1 MVA."""

    bus_node: IntArray
    """Node of each row of `net.bus`; -1 where it is not energised."""
    base_kv: FloatArray
    shunt: ComplexArray
    angle: FloatArray
    """In radians. It means something only at a slack."""
    branches: list[Branch]
    ends: IntArray
    """From node and to node of each branch."""
    two_port: ComplexArray
    """The 2 x 2 admittance matrix of each branch; NaN where its impedance is zero or not a number."""
    tap: ComplexArray


def grid_options(net: pandapowerNet) -> dict[str, Any]:
    """Return the options that `runpp(net)` would take now, whatever an earlier power flow had."""
    return _picked(net.get("user_pf_options") or {})


def with_options(net: pandapowerNet, options: dict[str, Any]) -> pandapowerNet:
    """Return the same tables, in a net that has these as its own options."""
    view = copy.copy(net)
    view["user_pf_options"] = {**(net.get("user_pf_options") or {}), **options}
    return view


def _picked(given: dict[str, Any]) -> dict[str, Any]:
    return {name: given.get(name, default) for name, default in GRID_OPTIONS.items()}


class Calculations:
    """What pandapower has calculated on a net since this was made. Another solver leaves no such trace."""

    def __init__(self, net: pandapowerNet) -> None:
        self._net = net
        self._earlier = net.get("_options")

    @property
    def _last(self) -> dict[str, Any]:
        last = self._net.get("_options") or {}
        recycled = isinstance(last.get("recycle"), dict) and self._net.get("_ppc") is not None
        return last if recycled or last is not self._earlier else {}

    @property
    def mode(self) -> str:
        """pandapower's word for the last one, such as "pf", "dc" or "opf"; empty if there was none."""
        last = self._last
        return last.get("mode", "") if last.get("ac", True) else "dc"

    @property
    def options(self) -> dict[str, Any] | None:
        """Of the last one, if it was `runpp`. This is the only place where its keywords show."""
        if self.mode != "pf":
            return None
        return _picked({**self._last, "delta_q": self._last.get("delta", 0.0)})


def forget_power_flow(net: pandapowerNet) -> None:
    """Make the next power flow start from the tables; a recycled one misses most changes to the grid."""
    net["_ppc"] = None


def stop_refreshing_transformers(net: pandapowerNet) -> None:
    """Stop it for the rest of this time series. The caller must `forget_power_flow` whenever a transformer changes.

    The controller asks for that refresh only to rule out batch mode, which is settled before the first step.
    """
    recycle = (net.get("_options") or {}).get("recycle")
    if isinstance(recycle, dict) and "batch_read" in recycle:  # the run's own dict, never the user's
        recycle["trafo"] = False


def admittances(net: pandapowerNet, options: dict[str, Any]) -> Admittances:
    """Convert the net with pandapower's own code, and leave it as it was.

    The public `to_ppc` takes too few of the options, and returns no map from buses to nodes.
    """
    view = _for_conversion(net, options, "pf")
    try:
        _, ppci = _pd2ppc(view)
    except CONVERSION_ERRORS as error:
        raise _cannot_convert(error) from error

    bus = ppci["bus"]
    branch = ppci["branch"]
    bus_node = view["_pd2ppc_lookups"]["bus"][net.bus.index.to_numpy()]
    sound = np.isfinite(branch[:, _PARAMETERS]).all(axis=1) & branch[:, _PARAMETERS[:2]].any(axis=1)
    y_tt, y_ff, y_ft, y_tf = branch_vectors(branch[sound], np.count_nonzero(sound))
    two_port = np.full((len(branch), 2, 2), np.nan, dtype=complex)
    two_port[sound] = np.stack([y_ff, y_ft, y_tf, y_tt], axis=1).reshape(-1, 2, 2) * net.sn_mva
    ratio = np.where(branch[:, idx_brch.TAP] == 0, 1.0, branch[:, idx_brch.TAP])
    live = ppci["internal"]["branch_is"]
    return Admittances(
        bus_node=np.where(bus_node < len(bus), bus_node, -1),
        base_kv=bus[:, idx_bus.BASE_KV],
        shunt=bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS],
        angle=np.deg2rad(bus[:, idx_bus.VA]),
        branches=[name for name, is_live in zip(_branch_names(view), live, strict=True) if is_live],
        ends=branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(np.int64),
        two_port=two_port,
        tap=ratio * np.exp(1j * np.deg2rad(branch[:, idx_brch.SHIFT])),
    )


def _for_conversion(net: pandapowerNet, options: Mapping[str, Any], mode: str) -> pandapowerNet:
    view = copy.copy(net)
    view["_pd2ppc_lookups"] = dict.fromkeys(net["_pd2ppc_lookups"])
    view["_options"] = {}
    view["shunt"] = net.shunt.copy()  # the conversion fills its gaps in place
    arguments = {
        **options,
        "calculate_voltage_angles": bool(options["calculate_voltage_angles"]),
        "check_connectivity": True,
        "mode": mode,
        **dict.fromkeys(("distributed_slack", "enforce_p_lims", "enforce_q_lims", "tdpf"), False),
        "voltage_depend_loads": False,
        "recycle": None,
        "init_vm_pu": "flat",
        "init_va_degree": "flat",
    }
    accepted = inspect.signature(_add_ppc_options).parameters
    _add_ppc_options(view, **{name: value for name, value in arguments.items() if name in accepted})
    return view


class Sequences(NamedTuple):
    """The energised part of a net as `runpp_3ph` sees it, per unit on 1 MVA for each phase. See `Admittances`."""

    bus_node: IntArray
    base_kv: FloatArray
    angle: FloatArray
    branches: list[Branch]
    ends: IntArray
    y_bus: list[Any]
    """For the sequences 0, 1 and 2, like `y_ends`."""
    y_ends: list[tuple[Any, Any]]
    """They give the current into each branch, at its from end and at its to end."""
    source_y: ComplexArray
    """By node, the admittance behind its ext_grid."""


def sequences(net: pandapowerNet, options: Mapping[str, Any]) -> Sequences:
    """Convert the net as `runpp_3ph` does, and leave it as it was."""
    view = _for_conversion(net, options, "pf_3ph")
    view["trafo"] = net.trafo.copy()  # the conversion adds columns
    try:
        positive, negative = (_pd2ppc(view, sequence)[1] for sequence in (1, 2))
        _add_ext_grid_sc_impedance(view, negative)
        zero = _pd2ppc(view, 0)[1]
        matrices = [makeYbus(ppci["baseMVA"], ppci["bus"], ppci["branch"]) for ppci in (zero, positive, negative)]
    except CONVERSION_ERRORS as error:
        raise _cannot_convert(error, "runpp_3ph") from error
    bus = positive["bus"]
    bus_node = view["_pd2ppc_lookups"]["bus"][net.bus.index.to_numpy()]
    live = positive["internal"]["branch_is"]
    return Sequences(
        bus_node=np.where(bus_node < len(bus), bus_node, -1),
        base_kv=bus[:, idx_bus.BASE_KV],
        angle=np.deg2rad(bus[:, idx_bus.VA]),
        branches=[name for name, is_live in zip(_branch_names(view), live, strict=True) if is_live],
        ends=positive["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.int64),
        y_bus=[y_bus.tocsr() * net.sn_mva for y_bus, _, _ in matrices],
        y_ends=[(y_from.tocsr() * net.sn_mva, y_to.tocsr() * net.sn_mva) for _, y_from, y_to in matrices],
        source_y=negative["bus"][:, idx_bus.GS] + 1j * negative["bus"][:, idx_bus.BS],
    )


def tap_ratios(net: pandapowerNet, table: str) -> ComplexArray:
    """Return the logarithm of each transformer's complex ratio, as pandapower's conversion has it at its `tap_pos`.

    It is by transformer and winding, from the high side to the low one. A three-winding transformer has the windings
    hv, mv and lv, which meet at its star point.
    """
    view = copy.copy(net)
    view["_options"] = {**grid_options(net), "mode": "pf"}
    windings = net[table]
    try:
        if table == "trafo3w":
            view["_pd2ppc_lookups"] = {"aux": {"trafo3w": np.zeros(len(windings), dtype=np.int64)}}
            windings = _trafo_df_from_trafo3w(view)
        high_kv, low_kv, shift_degree = _calc_tap_from_dataframe(view, windings)
    except CONVERSION_ERRORS as error:
        raise _cannot_convert(error) from error
    ratios = np.log(high_kv / low_kv) + 1j * np.deg2rad(shift_degree)
    return ratios.reshape(-1, len(net[table])).T


def _cannot_convert(error: Exception, power_flow: str = "runpp") -> NetError:
    return NetError(f"pandapower cannot convert the net ({error}). Make pandapower.{power_flow}(net) work first.")


def _branch_names(converted: pandapowerNet) -> list[Branch]:
    names: list[Branch] = []
    for table in converted["_pd2ppc_lookups"]["branch"]:
        labels = converted[table].index
        if table == "switch":
            labels = labels[converted["_impedance_bb_switches"]]
        windings = ("hv", "mv", "lv") if table == "trafo3w" else ("",)
        names += [Branch(table, label, winding) for winding in windings for label in labels.tolist()]
    return names


def values_of(table: pd.DataFrame, name: str) -> Any:
    """Return a column's own array, not to be written to. Making a Series of it first takes ten times as long."""
    position = table.columns.get_loc(name)
    return values_at(table, position) if isinstance(position, int) else table[name].values


def values_at(table: pd.DataFrame, position: int) -> Any:
    """As `values_of`, for the column at this position."""
    quick = getattr(type(table), "_get_column_array", None)
    return quick(table, position) if quick else table.iloc[:, position].values
