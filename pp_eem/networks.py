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

_UNRATED_KA = 99999.0  # the sources give no ampacities; pandapower's own test feeders use this figure
_REGULATED_BUS = {1: 149, 2: 14, 3: 26, 4: 67}


def sce56(capacitors: bool = False, pv_mw: float = 6.0) -> pandapowerNet:
    """Return Southern California Edison's 56-bus feeder at peak load, with the paper's band of 0.98 to 1.02 pu.

    Args:
        capacitors: Whether the four capacitor banks are in service.
        pv_mw: The size of each of the plants at buses 19 and 45.

    Example:
        >>> sce56(pv_mw=5.0).sgen.p_mw.tolist()
        [5.0, 5.0]
    """
    return _feeder(
        "sce56", vn_kv=12.0, band_pu=(0.98, 1.02), plant_buses=(19, 45), pv_mw=pv_mw, capacitors=capacitors, ratios={}
    )


def ieee123(
    capacitors: bool = False, regulator_ratios: float | Mapping[int, float] = 1.0, pv_mw: float = 1.2
) -> pandapowerNet:
    """Return the IEEE 123-node feeder, balanced, at nominal load, with the paper's band of 0.99 to 1.01 pu.

    Args:
        capacitors: Whether the four capacitor banks are in service.
        regulator_ratios: Voltage after a regulator over the voltage before it: one number for all, or a dict by
            regulator number (1 at the head, 2 before bus 14, 3 before bus 26, 4 before bus 67).
        pv_mw: The size of the plant at bus 114.

    Example:
        >>> ieee123(regulator_ratios={4: 1.02}).trafo.name.tolist()
        ['regulator 67']
    """
    if not isinstance(regulator_ratios, Mapping):
        regulator_ratios = dict.fromkeys(_REGULATED_BUS, regulator_ratios)
    for number, ratio in regulator_ratios.items():
        if number not in _REGULATED_BUS:
            raise SettingsError(f"there is no regulator {number!r}. They are {listed(_REGULATED_BUS)}.")
        validation.number(f"regulator_ratios[{number}]", ratio, 0.8, 1.2, "a ratio from 0.8 to 1.2")
    ratios = {_REGULATED_BUS[number]: ratio for number, ratio in regulator_ratios.items() if ratio != 1}
    return _feeder(
        "ieee123",
        vn_kv=4.16,
        band_pu=(0.99, 1.01),
        plant_buses=(114,),
        pv_mw=pv_mw,
        capacitors=capacitors,
        ratios=ratios,
    )


def _feeder(
    name: str,
    *,
    vn_kv: float,
    band_pu: tuple[float, float],
    plant_buses: tuple[int, ...],
    pv_mw: float,
    capacitors: bool,
    ratios: dict[int, float],
) -> pandapowerNet:
    """Build a net from its table, which has a row for each bus. `ratios` is by the bus after a regulator."""
    validation.number("pv_mw", pv_mw, 0, math.inf, "a positive size in MW", "neither")
    with resources.files("pp_eem.feeder_tables").joinpath(f"{name}.csv").open() as file:
        table = pd.read_csv(file, index_col="bus", dtype={"parent": "Int64"}).rename_axis(None)
    net = pp.create_empty_network(name)
    names = table.index.astype(str)
    low_pu, high_pu = band_pu
    pp.create_buses(net, len(table), vn_kv, index=table.index, name=names, min_vm_pu=low_pu, max_vm_pu=high_pu)
    pp.create_ext_grid(net, table.link.eq("slack").idxmax())

    unregulated = table.drop(index=list(ratios))
    lines = unregulated[unregulated.link == "line"]
    pp.create_lines_from_parameters(
        net,
        from_buses=lines.parent.to_numpy(int),
        to_buses=lines.index,
        length_km=1.0,
        r_ohm_per_km=lines.r_ohm.values,
        x_ohm_per_km=lines.x_ohm.values,
        c_nf_per_km=0.0,
        max_i_ka=_UNRATED_KA,
    )
    for bus, parent in unregulated.parent[unregulated.link == "switch"].items():
        pp.create_switch(net, parent, bus, "b")
    for bus, ratio in ratios.items():
        _add_regulator(net, table.parent[bus], bus, complex(table.r_ohm[bus], table.x_ohm[bus]), ratio)

    loads = table[table.p_mw > 0]
    pp.create_loads(net, loads.index, loads.p_mw.values, loads.q_mvar.values, name=[f"load {b}" for b in loads.index])
    for bus, mvar in table.capacitor_mvar[table.capacitor_mvar > 0].items():
        pp.create_shunt(net, bus, -mvar, in_service=capacitors)
    for bus in plant_buses:
        pp.create_sgen(net, bus, pv_mw, sn_mva=pv_mw, type="PV", name=f"PV {bus}")
    net.bus["geo"] = [f'{{"coordinates": [{x}, {y}], "type": "Point"}}' for x, y in schematic(net).to_numpy()]
    return net


def _add_regulator(net: pandapowerNet, parent: int, bus: int, ohm: complex, ratio: float) -> None:
    """Add an ideal ratio and then the link's impedance, as one transformer."""
    vn_kv = net.bus.vn_kv[bus]
    sn_mva = 100.0
    percent = 100 * (ohm or 1e-5j) * sn_mva / vn_kv**2  # pandapower needs some impedance, even for a switch
    pp.create_transformer_from_parameters(
        net,
        hv_bus=parent,
        lv_bus=bus,
        sn_mva=sn_mva,
        vn_hv_kv=vn_kv / ratio,
        vn_lv_kv=vn_kv,
        vkr_percent=percent.real,
        vk_percent=abs(percent),
        pfe_kw=0,
        i0_percent=0,
        name=f"regulator {bus}",
    )
