"""Fill in what results of an earlier format did not hold."""

import re
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from pp_eem.devices.asymmetric_sgen.device import AsymmetricSgens
from pp_eem.devices.load.device import Loads
from pp_eem.devices.sgen.limits import INVERTER, overload_cap
from pp_eem.limits.voltage import VM_HIGH, VM_LOW
from pp_eem.results import history
from pp_eem.results.cause import Cause, as_table
from pp_eem.results.tables import BY_STEP
from pp_eem.settings import Limits, Settings

VERSION_1_TABLES = ("vm_pu", "vm_pred_pu", "p_mw", "q_mvar", "p_available_mw", "loading_percent", "slots", "duals")

VERSION_4_SETTINGS = ("loads", "known_net", "meters", "unbalanced")

VERSION_2_WORDS = {
    "upper voltage limit": "vm_high",
    "lower voltage limit": "vm_low",
    "loading limit": "{table}_loading",
    "export limit": "export",
    "import limit": "import",
    "hot-spot limit": "hot_spot",
    "top-oil limit": "top_oil",
    "ageing limit": "ageing",
    "the price": "price",
    "the cost of losses": "losses",
    "the forecast": "forecast",
    "the fallback": "fallback",
    "another controller": "controller",
}
"""The words in which version 2 kept the causes of curtailment, and nowhere else."""
_VERSION_2_PHRASE = re.compile(r"(.+) of (bus|line|trafo3w|trafo|ext_grid|sgen)s? (.+?)(?: and \d+ more)?")


def migrated(content: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a `Results` of any version, as the present one has them."""
    if "limits" not in content or content["limits"].columns.empty:
        content = content | _from_version_1(content)
    if "curtailed_for" not in content or content["curtailed_for"].columns.empty:
        content = content | _from_version_2(content)
    if "loads" not in content["settings"]:
        content = content | _from_version_3(content)
    return content


def _from_version_3(content: dict[str, Any]) -> dict[str, Any]:
    """Return the tables and the settings that version 3 lacked."""
    settings = content["settings"]
    newer = Settings().for_results()
    settings = {**{name: newer[name] for name in VERSION_4_SETTINGS}, **settings}
    settings["limits"] = {**newer["limits"], **settings["limits"]}
    settings["prices"] = {"lost_load": newer["prices"]["lost_load"], **settings["prices"]}
    by_step = (*Loads.logs, *AsymmetricSgens.logs, "unbalance_percent")
    tables = {name: pd.DataFrame(index=content["slots"].index) for name in by_step}
    return {"settings": settings, "asymmetric_sgens": pd.DataFrame(), **tables}


def _from_version_2(content: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes that version 2 lacked, or held in another form."""
    slots = content["slots"]
    sentences = slots.get("binding", [])
    causes = [[cause for phrase in text.split("; ") if text for cause in _causes_in(phrase)] for text in sentences]
    changes: dict[str, Any] = {"curtailed_for": as_table(causes, 0)}
    changes |= {name: pd.DataFrame(index=slots.index) for name in ("tap3w_pos", "tap3w_moves")}
    if "unmeasured_limits" not in slots:
        changes["slots"] = slots.assign(unmeasured_limits=np.where(slots.cost.notna(), 0.0, np.nan))
    if (left_out := content.get("_left_out")) is not None:
        tally = left_out.tally
        devices = {**tally["devices"], "hot_spot_c": tally["extremes"]["hot_spot_c"]}
        changes["_left_out"] = left_out._replace(tally={**tally, "devices": devices})
    return changes


def _causes_in(phrase: str) -> list[Cause]:
    match = _VERSION_2_PHRASE.fullmatch(phrase)
    if match is None:
        return [Cause(VERSION_2_WORDS.get(phrase, phrase))]
    words, table, labels = match.groups()
    kind = VERSION_2_WORDS.get(words, words).format(table=table)
    return [Cause(kind, table, int(label)) for label in re.findall(r"-?\d+", labels)]


def _from_version_1(content: dict[str, Any]) -> dict[str, Any]:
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
        changes.append(history.Change(kind.name, 0, buses.index, values))
    rating = sgens.rating_mva.where(sgens.rating_mva > 0).to_numpy()
    values = np.column_stack([rating, rating * limits["overload"], overload_cap(rating, limits["overload"], overload)])
    changes.append(history.Change(INVERTER.name, 0, sgens.index, values))
    if (settings["scheme"], settings["model"]) == ("hindsight", "socp"):
        settings = {**settings, "lower_bound": not np.any(settings["prices"]["grid"] < 0)}
    tables = {name: pd.DataFrame(index=content["slots"].index) for name in BY_STEP if name not in VERSION_1_TABLES}
    tables["storages"] = pd.DataFrame()
    return {**tables, "settings": {**settings, "limits": limits}, "limits": history.extended(pd.DataFrame(), changes)}
