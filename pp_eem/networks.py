"""The paper's two feeders, as ordinary pandapower nets. A bus's index is its published number."""

import math
from collections.abc import Mapping
from importlib import resources

import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common import validation
from pp_eem.errors import SettingsError, listed
from pp_eem.grid.geometry import schematic

__all__ = ["ieee123", "sce56"]

_UNRATED = 99999.0  # the sources give no ampacities; pandapower's own test feeders use this figure
_REGULATED_BUS = {1: 149, 2: 14, 3: 26, 4: 67}


def sce56(capacitors: bool = False, pv_mw: float = 6.0) -> pandapowerNet:
    """Southern California Edison's 56-bus feeder at peak load, with the paper's band of 0.98 to 1.02 pu.

    Args:
        capacitors: Whether the four capacitor banks are in service.
        pv_mw: The size of each of the plants at buses 19 and 45.
    """
    return _build("sce56", 12.0, (0.98, 1.02), (19, 45), pv_mw, capacitors, {})


def ieee123(
    capacitors: bool = False, regulator_ratios: float | Mapping[int, float] = 1.0, pv_mw: float = 1.2
) -> pandapowerNet:
    """The IEEE 123-node feeder, balanced, at nominal load, with the paper's band of 0.99 to 1.01 pu.

    Args:
        capacitors: Whether the four capacitor banks are in service.
        regulator_ratios: Voltage after a regulator over the voltage before it: one number for all, or a dict by
            regulator number (1 at the head, 2 before bus 14, 3 before bus 26, 4 before bus 67).
        pv_mw: The size of the plant at bus 114.
    """
    if not isinstance(regulator_ratios, Mapping):
        regulator_ratios = dict.fromkeys(_REGULATED_BUS, regulator_ratios)
    for number, ratio in regulator_ratios.items():
        if number not in _REGULATED_BUS:
            raise SettingsError(f"there is no regulator {number!r}. They are {listed(_REGULATED_BUS)}.")
        validation.number(f"regulator_ratios[{number}]", ratio, 0.8, 1.2, "a ratio from 0.8 to 1.2")
    ratios = {_REGULATED_BUS[number]: ratio for number, ratio in regulator_ratios.items() if ratio != 1}
    return _build("ieee123", 4.16, (0.99, 1.01), (114,), pv_mw, capacitors, ratios)


def _build(
    name: str,
    vn_kv: float,
    band: tuple[float, float],
    plants: tuple[int, ...],
    pv_mw: float,
    capacitors: bool,
    ratios: dict[int, float],
) -> pandapowerNet:
    validation.number("pv_mw", pv_mw, 0, math.inf, "a positive size in MW", "neither")
    with resources.files("pp_eem.feeder_tables").joinpath(f"{name}.csv").open() as file:
        table = pd.read_csv(file, index_col="bus", dtype={"parent": "Int64"}).rename_axis(None)
    net = pp.create_empty_network(name)
    names = table.index.astype(str)
    pp.create_buses(net, len(table), vn_kv, index=table.index, name=names, min_vm_pu=band[0], max_vm_pu=band[1])
    pp.create_ext_grid(net, table.link.eq("slack").idxmax())

    plain = table.drop(index=list(ratios))
    lines = plain[plain.link == "line"]
    pp.create_lines_from_parameters(
        net, lines.parent.to_numpy(int), lines.index, 1.0, lines.r_ohm.values, lines.x_ohm.values, 0.0, _UNRATED
    )
    for bus, parent in plain.parent[plain.link == "switch"].items():
        pp.create_switch(net, parent, bus, "b")
    for bus, ratio in ratios.items():
        _add_regulator(net, table.parent[bus], bus, complex(table.r_ohm[bus], table.x_ohm[bus]), ratio)

    loads = table[table.p_mw > 0]
    pp.create_loads(net, loads.index, loads.p_mw.values, loads.q_mvar.values, name=[f"load {b}" for b in loads.index])
    for bus, mvar in table.capacitor_mvar[table.capacitor_mvar > 0].items():
        pp.create_shunt(net, bus, -mvar, in_service=capacitors)
    for bus in plants:
        pp.create_sgen(net, bus, pv_mw, sn_mva=pv_mw, type="PV", name=f"PV {bus}")
    net.bus["geo"] = [f'{{"coordinates": [{x}, {y}], "type": "Point"}}' for x, y in schematic(net).to_numpy()]
    return net


def _add_regulator(net: pandapowerNet, parent: int, bus: int, ohm: complex, ratio: float) -> None:
    """An ideal ratio and then the link's impedance, as one transformer."""
    vn_kv, sn_mva = net.bus.vn_kv[bus], 100.0
    percent = 100 * (ohm or 1e-5j) * sn_mva / vn_kv**2  # pandapower needs some impedance, even for a switch
    pp.create_transformer_from_parameters(
        net, parent, bus, sn_mva, vn_kv / ratio, vn_kv, percent.real, abs(percent), 0, 0, name=f"regulator {bus}"
    )
