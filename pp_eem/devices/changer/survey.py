"""What a net says about its tap changers and shunts."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import IntArray
from pp_eem.grid.changers import POSITION_COLUMNS, Changers

TAP_TYPES = ("Ratio", "Symmetrical", "Ideal", "Tabular")


def survey(net: pandapowerNet, table: str, bus_node: IntArray) -> pd.DataFrame:
    """For every element the fields of `Changers`, its `group`, and a `fault` with its remedy if it cannot be set."""
    frame = _taps(net, bus_node) if table == "trafo" else _shunts(net)
    steps = net.get(f"{table}_characteristic_table")
    if steps is not None:
        for label, key in net[table].get("id_characteristic_table", pd.Series())[frame.tabular].items():
            _follow_table(frame, label, steps[steps.id_characteristic.isin([key])].sort_values("step"))
    faults = {
        f"its {POSITION_COLUMNS[table]} is no whole number. Round it": frame.position % 1 != 0,
        "it has only one position. Give it a range in net." + table: ~(frame.high > frame.low),
    }
    for fault, where in faults.items():
        frame.loc[where & (frame.fault == ""), "fault"] = fault
    return frame


def _follow_table(frame: pd.DataFrame, label: Hashable, steps: pd.DataFrame) -> None:
    """An element's characteristic table decides its range, and which way its taps run."""
    low, high = max(frame.low[label], steps.step.min()), min(frame.high[label], steps.step.max())
    frame.loc[label, ["low", "high"]] = low, high
    if high > low and len(lacking := np.setdiff1d(np.arange(low, high), steps.step.astype(float))):
        frame.loc[label, "fault"] = (
            f"its characteristic table lacks step {lacking[0]:g}. Give it every step of its range"
        )
    elif "voltage_ratio" in steps and len(steps) and steps.voltage_ratio.iloc[-1] < steps.voltage_ratio.iloc[0]:
        frame.loc[label, "direction"] *= -1


def _numbers(elements: pd.DataFrame, names: str) -> pd.DataFrame:
    wanted = elements.reindex(columns=names.split())
    return pd.DataFrame({name: wanted[name].to_numpy(float, na_value=np.nan) for name in wanted}, elements.index)


def _taps(net: pandapowerNet, bus_node: IntArray) -> pd.DataFrame:
    tap = _numbers(
        net.trafo, "tap_pos tap_neutral tap_min tap_max tap_step_percent tap_step_degree tap_dependency_table"
    )
    words, tabular = (
        net.trafo.reindex(columns=["tap_side", "tap_changer_type"]).astype(str),
        tap.tap_dependency_table > 0,
    )
    faults = {
        "its tap has no effect, because tap_changer_type is empty. Set net.trafo.tap_changer_type to 'Ratio'": (
            ~words.tap_changer_type.isin(TAP_TYPES) & ~tabular
        ),
        "its tap has no effect. Give it a tap_side, a tap_neutral and a tap_step_percent": (
            ~words.tap_side.isin(["hv", "lv"])
            | tap.tap_neutral.isna()
            | ~(tabular | tap[["tap_step_percent", "tap_step_degree"]].abs().gt(0).any(axis=1))
        ),
    }
    hv, lv = (bus_node[net.bus.index.get_indexer(net.trafo[side])] for side in ("hv_bus", "lv_bus"))
    switches = net.switch[(net.switch.et == "t") & ~net.switch.closed.astype(bool)]
    live = net.trafo.in_service.to_numpy(bool) & ~net.trafo.index.isin(switches.element) & (hv >= 0) & (lv >= 0)
    return pd.DataFrame(
        {
            "position": tap.tap_pos.fillna(tap.tap_neutral),
            "low": tap.tap_min,
            "high": tap.tap_max,
            "group": np.where(live, hv * (bus_node.max() + 1) + lv, -1 - np.arange(len(live))),
            "direction": np.where(words.tap_side == "lv", -1.0, 1.0)
            * np.where((tap.tap_step_percent < 0) & ~tabular, -1.0, 1.0),
            "neutral": tap.tap_neutral,
            "size_mva": _numbers(net.trafo, "sn_mva parallel").prod(axis=1),
            "tabular": tabular,
            "fault": np.select(list(faults.values()), list(faults), "").astype(object),
        }
    )


def _shunts(net: pandapowerNet) -> pd.DataFrame:
    shunt = _numbers(net.shunt, "step max_step p_mw q_mvar step_dependency_table")
    size, tabular = np.hypot(shunt.p_mw, shunt.q_mvar), shunt.step_dependency_table > 0
    fault = np.where((size > 0) | tabular, "", "its steps have no effect. Give it a q_mvar").astype(object)
    columns = {"position": shunt.step, "low": 0.0, "high": shunt.max_step, "group": np.arange(len(shunt))}
    size = (size * shunt.max_step).where(size > 0, 1.0)
    return pd.DataFrame(
        {**columns, "direction": 1.0, "neutral": 0.0, "size_mva": size, "tabular": tabular, "fault": fault}
    )


def changers_from(surveyed: pd.DataFrame, elements: pd.Index) -> Changers:
    ours = surveyed.loc[elements]
    _, first, group = np.unique(ours.group.to_numpy(), return_index=True, return_inverse=True)
    numbers = {name: ours[name].to_numpy(float) for name in Changers._fields if name in ours}
    return Changers(elements, surveyed.index.get_indexer(elements), leader=first[group], **numbers)
