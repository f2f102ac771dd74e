"""What a run leaves behind."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from pp_eem.common import archive
from pp_eem.errors import DataError
from pp_eem.results.migration import from_version_1
from pp_eem.results.summary import summarise
from pp_eem.results.tables import LeftOut, Tables
from pp_eem.results.tally import tally_of, verdict_rules
from pp_eem.results.verdicts import causes

FORMAT = "pp_eem results"
FORMAT_VERSION = 2


class Results(Tables):
    """The tables of a run, as `Tables` describes them, with their summary and their file."""

    def __init__(self, *tables: Any, _left_out: LeftOut | None = None, **named: Any) -> None:
        named |= dict.fromkeys(_left_out.columns if _left_out else ())
        super().__init__(*tables, **named)
        if _left_out:
            self.__dict__["_left_out"] = _left_out
            for name in _left_out.columns:
                del self.__dict__[name]
        self.__setstate__(self.__dict__)

    def __setstate__(self, content: dict[str, Any]) -> None:
        """A file, a pickle or a program of version 1 gives no `limits`."""
        old = "limits" not in content or content["limits"].columns.empty
        self.__dict__.update({**content, **(from_version_1(content) if old else {})})

    def __repr__(self) -> str:
        sizes = f"{len(self.slots)} slots, {len(self.buses)} buses, {len(self.sgens)} sgens"
        return f"<Results of the {self.settings['scheme']!r} scheme: {sizes}>"

    def summary(self) -> pd.Series:
        """The run's cost and energy, beside the limits that the true power flow kept."""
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


def _content(results: Results) -> dict[str, Any]:
    return {field.name: vars(results)[field.name] for field in fields(results) if field.name in vars(results)}


def changed(results: Results, **changes: Any) -> Results:
    """As `dataclasses.replace`, which would ask for the tables that were not kept."""
    return Results(**{**_content(results), **changes}, _left_out=results._left_out)


def with_settings(results: Results, **settings: Any) -> Results:
    return changed(results, settings={**results.settings, **settings})


def to_plain(results: Results) -> dict[str, Any]:
    left_out = {"left_out": results._left_out._asdict()} if results._left_out else {}
    return {"format": FORMAT, "format_version": FORMAT_VERSION, **_content(results), **left_out}


def from_plain(plain: dict[str, Any], what: str) -> Results:
    if plain.get("format") != FORMAT:
        raise DataError(f"{what} holds no results. Give a file that Results.save wrote.")
    archive.require_version(plain.get("format_version"), FORMAT_VERSION, what)
    content = {field.name: plain[field.name] for field in fields(Results) if field.name in plain}
    return Results(**content, _left_out=LeftOut(**plain["left_out"]) if "left_out" in plain else None)
