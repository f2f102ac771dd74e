"""The standard types that can take the place of a line's or a transformer's own."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

HIGHEST_LV_KV = 1.0
LOWEST_HV_KV = 60.0
SAME_VOLTAGE = 0.11
"""Rated voltages within this share of each other are those of one level, such as 0.4 and 0.42 kV."""
KV_IN_NAME = re.compile(r"(\d+(?:\.\d+)?) ?kV$| (\d+\.\d)$")
"""As in pandapower's names, which end with "12/20 kV" for a cable and with " 20.0" for an overhead line."""
TAKEN_OVER = {
    "line": (
        *("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km", "max_i_ka", "type", "q_mm2", "alpha"),
        *("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    ),
    "trafo": ("sn_mva", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "vk0_percent", "vkr0_percent"),
}
"""The columns that a new type sets. A transformer keeps its rated voltages, its phase shift and its taps."""

Parameters = Mapping[str, Any]
"""A row of a table, or a standard type."""


def level_of(kv: float) -> str:
    """Return "LV", "MV" or "HV"."""
    if kv <= HIGHEST_LV_KV:
        return "LV"
    return "MV" if kv < LOWEST_HV_KV else "HV"


def strength(table: str, element: Parameters) -> tuple[float, float]:
    """Return one unit's rating, in kA or MVA, and a measure of its admittance."""
    if table == "line":
        return element["max_i_ka"], 1 / max(abs(complex(element["r_ohm_per_km"], element["x_ohm_per_km"])), 1e-9)
    return element["sn_mva"], element["sn_mva"] / element["vk_percent"]


def line_types(net: pandapowerNet, kv: float) -> dict[str, Parameters]:
    """Return those that the net uses at this nominal voltage, or whose name or `voltage_rating` says that they suit."""
    at_this_voltage = net.bus.vn_kv[net.line.from_bus].to_numpy() == kv
    in_use = set(net.line.std_type[at_this_voltage])
    suitable = {}
    for name, std_type in net.std_types.get("line", {}).items():
        in_name = KV_IN_NAME.search(name)
        if in_name:
            rated_kv = float(in_name[1] or in_name[2])
            is_for_level = level_of(kv) == level_of(rated_kv) == "LV" or _is_near(rated_kv, kv)
            suits = is_for_level or (level_of(kv) == level_of(rated_kv) == "MV" and kv < rated_kv)
        else:
            suits = std_type.get("voltage_rating") == level_of(kv)
        if suits or name in in_use:
            suitable[name] = std_type
    return suitable


def trafo_types(net: pandapowerNet, trafo: Parameters) -> dict[str, Parameters]:
    """Return those with this transformer's rated voltages. One whose impedance comes from a table has none."""
    if pd.notna(trafo.get("tap_dependency_table")) and trafo["tap_dependency_table"]:
        return {}
    return {
        name: std_type
        for name, std_type in net.std_types.get("trafo", {}).items()
        if all(_is_near(std_type[side], trafo[side]) for side in ("vn_hv_kv", "vn_lv_kv"))
    }


def is_larger(table: str, std_type: Parameters, element: Parameters) -> bool:
    """Return whether this type is an upgrade. An overhead line takes the place of another overhead line only."""
    if table == "trafo":
        return bool(std_type["sn_mva"] > element["sn_mva"])
    if std_type.get("type") == "ol" and element.get("type") != "ol":
        return False
    return bool(std_type["max_i_ka"] > element["max_i_ka"] and std_type["r_ohm_per_km"] <= element["r_ohm_per_km"])


def _is_near(one_kv: float, other_kv: float) -> bool:
    return abs(one_kv / other_kv - 1) <= SAME_VOLTAGE
