"""What a run leaves behind."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pp_eem.common import archive, display
from pp_eem.errors import DataError
from pp_eem.results.migration import migrated
from pp_eem.results.summary import summarise
from pp_eem.results.tables import NOT_BY_STEP, LeftOut, Tables, kept
from pp_eem.results.tally import tally_of, verdict_rules
from pp_eem.results.verdicts import causes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = "pp_eem results"
FORMAT_VERSION = 4


class Results(Tables):
    __doc__ = Tables.__doc__  # users know only this class, and ask it for help

    def __init__(self, *tables: Any, **named: Any) -> None:
        super().__init__(*tables, **named)
        self.__setstate__(self.__dict__)

    def __setstate__(self, content: dict[str, Any]) -> None:
        """A file, a pickle or a program of an earlier version lacks some tables."""
        self.__dict__.update(migrated(content))

    def __repr__(self) -> str:
        sizes = f"{len(self.slots)} slots, {len(self.buses)} buses, {len(self.sgens)} sgens"
        return f"<Results of the {self.settings['scheme']!r} scheme: {sizes}>"

    def _repr_html_(self) -> str:
        return display.presenter().results_html(self)

    def plot(self) -> "Figure":
        """Draw the run's verdict above its voltages, loading, power and devices over time, and return the figure.

        Example:
            >>> from pp_eem import networks, profiles, simulate
            >>> net = networks.sce56()
            >>> results = simulate(net, profiles.gaussian_profiles(net, slots=4), engine="fast")
            >>> [ax.get_ylabel() for ax in results.plot().axes]
            ['Voltage (pu)', 'Highest loading (%)', 'Power (MW)', 'Reactive power (Mvar)']
        """
        return display.presenter().results_figure(self)

    def summary(self) -> pd.Series:
        """Return the run's cost and energy, beside the limits that the true power flow kept.

        The manual's page "Results" explains each row.
        """
        return summarise(self)

    def causes(self) -> dict[str, str]:
        """For each verdict of the summary that is False, the element and the limit that make it so."""
        found = causes(self, tally_of(self, verdict_rules(self.settings)))
        return {verdict: cause for verdict, cause in found.items() if cause}

    def save(self, path: archive.PathLike) -> None:
        """Write one file at `path`. An earlier file there stays until the new one is complete."""
        with archive.replacing(path) as file:
            archive.write(file, to_plain(self))

    @classmethod
    def load(cls, path: archive.PathLike) -> "Results":
        """Read a file that `save` wrote, in this release or an earlier one."""
        with Path(path).open("rb") as file, archive.reporting_damage(str(path)):
            return from_plain(archive.read(file, str(path), FORMAT_VERSION), str(path))


def assembled(content: Mapping[str, Any], left_out: LeftOut | None = None) -> Results:
    """Return results with these tables and settings. Each name that is no field is a further table by time step."""
    not_kept = left_out.columns if left_out else {}
    names = [field.name for field in fields(Results)]
    given: dict[str, Any] = {name: content.get(name) for name in names if name in content or name in not_kept}
    tables = Tables(**given)
    state = {name: value for name, value in {**vars(tables), **content}.items() if name not in not_kept}
    if added := tuple(name for name in {**content, **not_kept} if name not in names):
        state["_added"] = added
    if left_out:
        state["_left_out"] = left_out
    results = Results.__new__(Results)
    results.__setstate__(state)
    return results


def _content(results: Results) -> dict[str, Any]:
    return {**kept(results), **{name: getattr(results, name) for name in NOT_BY_STEP}}


def changed(results: Results, **changes: Any) -> Results:
    """As `dataclasses.replace`, which would ask for the tables that were not kept."""
    return assembled({**_content(results), **changes}, results._left_out)


def with_settings(results: Results, **settings: Any) -> Results:
    """Return the same results with further `settings`."""
    return changed(results, settings={**results.settings, **settings})


def to_plain(results: Results) -> dict[str, Any]:
    """Return the content of a results file."""
    plain = {"format": FORMAT, "format_version": FORMAT_VERSION, **_content(results)}
    if results._left_out:
        plain["left_out"] = results._left_out._asdict()
    return plain


def from_plain(plain: dict[str, Any], what: str) -> Results:
    """Return the results in the content of a file, which is called `what` in an error."""
    if plain.get("format") != FORMAT:
        raise DataError(f"{what} holds no results. Give a file that Results.save wrote.")
    archive.require_version(plain.get("format_version"), FORMAT_VERSION, what)
    content = {name: value for name, value in plain.items() if name not in ("format", "format_version", "left_out")}
    return assembled(content, LeftOut(**plain["left_out"]) if "left_out" in plain else None)
