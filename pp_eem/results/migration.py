"""Fill in what results of an earlier format did not hold."""

from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from pp_eem.devices.sgen.limits import INVERTER, overload_cap
from pp_eem.limits.voltage import VM_HIGH, VM_LOW
from pp_eem.results import history
from pp_eem.results.tables import BY_STEP
from pp_eem.settings import Limits

VERSION_1_TABLES = ("vm_pu", "vm_pred_pu", "p_mw", "q_mvar", "p_available_mw", "loading_percent", "slots", "duals")


def from_version_1(content: dict[str, Any]) -> dict[str, Any]:
    """The fields of `Results` that version 1 lacked, or held in another form.

    It kept only the last slot's bands and ratings, and no loading limits. Hard bands are left unknown, because
    `slots` has each slot's true excess over them.
    """
    settings, buses, sgens = content["settings"], content["buses"], content["sgens"]
    limits = {**{field.name: field.default for field in fields(Limits)}, **settings["limits"]}
    excursion, overload = (
        pd.Timedelta(limits[name]) / pd.Timedelta(settings["slot"]) for name in ("max_excursion", "max_overload_time")
    )
    changes = []
    for kind, side in ((VM_HIGH, "max"), (VM_LOW, "min")):
        average, hard = buses[f"{side}_avg_pu"].to_numpy(), buses[f"{side}_hard_pu"].to_numpy()
        values = np.column_stack([average, np.full(len(hard), np.nan), kind.cap(average, hard, excursion)])
        changes.append((kind.name, 0, buses.index, values))
    rating = sgens.rating_mva.where(sgens.rating_mva > 0).to_numpy()
    values = np.column_stack([rating, rating * limits["overload"], overload_cap(rating, limits["overload"], overload)])
    changes.append((INVERTER.name, 0, sgens.index, values))
    if (settings["scheme"], settings["model"]) == ("hindsight", "socp"):
        settings = {**settings, "lower_bound": not np.any(settings["prices"]["grid"] < 0)}
    tables = {name: pd.DataFrame(index=content["slots"].index) for name in BY_STEP if name not in VERSION_1_TABLES}
    tables["storages"] = pd.DataFrame()
    return {**tables, "settings": {**settings, "limits": limits}, "limits": history.extended(pd.DataFrame(), changes)}
