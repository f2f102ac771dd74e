"""Bring the saved state of an earlier controller to the present format."""

from typing import Any

import numpy as np

_MEMORIES = ("memory", "baseline_memory")


def migrated(state: dict[str, Any], version: int) -> dict[str, Any]:
    """Return the state as `Manager.to_plain` gives it."""
    if version < 2:
        state = _from_version_1(state)
    if version < 3:
        state = _from_version_2(state)
    return state


def _from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    """Version 1 knew one device, and four kinds of limit in a fixed order."""
    buses, sgens = state["buses"], state["sgens"]
    memories = {
        key: {"by_row": state[key]["stacked"], "other": state[key]["other"]} for key in _MEMORIES if key in state
    }
    largest_seen = np.array([state["largest_seen"], np.zeros(len(sgens))])
    outlook = {
        "buses": buses,
        "sgens": sgens,
        "last": state["last_inputs"],
        "last_columns": {},
        "errors": {},
        "debt": 0.0,
    }
    return {
        **state,
        **memories,
        "outlook": outlook,
        "rows": {"vm_high": buses, "vm_low": buses, "inverter": sgens, "curtailment": sgens},
        "devices": {"sgen": {"elements": sgens, "state": {"largest_seen": largest_seen}}},
    }


def _from_version_2(state: dict[str, Any]) -> dict[str, Any]:
    """Version 2 had one policy for all schemes, and kept the order of the limits in that of a dict."""
    policy = {key: state[key] for key in _MEMORIES if key in state}
    policy["rows"] = list(state["rows"].items())
    if outlook := state["outlook"]:
        policy["outlook"] = {**outlook, "inverters": [("sgen", outlook["sgens"])]}
    return {**{key: state[key] for key in ("settings", "results", "devices", "warned")}, "policy": policy}
