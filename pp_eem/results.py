"""What a run leaves behind."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from pp_eem.common import archive
from pp_eem.errors import DataError
from pp_eem.summary import summarise

FORMAT = "pp_eem results"
FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """Tables with one row per time step, labelled by the net's own indices. NaN means no result.

    Attributes:
        vm_pu: True voltage from the AC power flow, by bus.
        vm_pred_pu: The model's prediction of it.
        p_mw: True active power, by controlled sgen, after `scaling`.
        q_mvar: True reactive power.
        p_available_mw: What the sgen could have given.
        loading_percent: True loading, by (table, index) of each line and transformer.
        slots: Status, cost and totals of each slot.
        duals: Multipliers after each slot, by (limit, index).
        buses: Each bus's nominal voltage and bands; one row per bus.
        sgens: Each controlled sgen's bus and rating; one row per sgen.
        settings: The controller's arguments as plain data, and the versions of the packages.
    """

    vm_pu: pd.DataFrame
    vm_pred_pu: pd.DataFrame
    p_mw: pd.DataFrame
    q_mvar: pd.DataFrame
    p_available_mw: pd.DataFrame
    loading_percent: pd.DataFrame
    slots: pd.DataFrame
    duals: pd.DataFrame
    buses: pd.DataFrame
    sgens: pd.DataFrame
    settings: dict[str, Any]

    def __repr__(self) -> str:
        sizes = f"{len(self.slots)} slots, {len(self.buses)} buses, {len(self.sgens)} sgens"
        return f"<Results of the {self.settings['scheme']!r} scheme: {sizes}>"

    def summary(self) -> pd.Series:
        """The run's cost and energy, beside the limits that the true power flow kept."""
        return summarise(self)

    def save(self, path: archive.PathLike) -> None:
        """Write one file at `path`. An earlier file there stays until the new one is complete."""
        with archive.replacing(path) as file:
            archive.write(file, to_plain(self))

    @classmethod
    def load(cls, path: archive.PathLike) -> "Results":
        """Read a file that `save` wrote, in this release or an earlier one."""
        with Path(path).open("rb") as file:
            return from_plain(archive.read(file, str(path), FORMAT_VERSION), str(path))


def with_settings(results: Results, **settings: Any) -> Results:
    return replace(results, settings={**results.settings, **settings})


def to_plain(results: Results) -> dict[str, Any]:
    content = {field.name: getattr(results, field.name) for field in fields(results)}
    return {"format": FORMAT, "format_version": FORMAT_VERSION, **content}


def from_plain(plain: dict[str, Any], what: str) -> Results:
    if plain.get("format") != FORMAT:
        raise DataError(f"{what} holds no results. Give a file that Results.save wrote.")
    archive.require_version(plain.get("format_version"), FORMAT_VERSION, what)
    return Results(**{field.name: plain[field.name] for field in fields(Results)})
