"""The upgrades that a run needs: without control, or beside a controller that may curtail a share of the energy."""

import bisect
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from pp_eem.planning.search import UpgradeSearch, dearest_first
from pp_eem.planning.upgrades import Choice, Section, Upgrade, sections_of, upgraded, upgrades_in, with_option
from pp_eem.results import Results, measures
from pp_eem.results.cause import PLANTS_OWN, Cause
from pp_eem.settings import Costs, Settings
from pp_eem.study.planner import uncontrolled
from pp_eem.study.preparation import controlled_site
from pp_eem.study.runs import Run, Task, rebuilt
from pp_eem.study.size_search import UNUSED_SHARE
from pp_eem.study.tasks import done
from pp_eem.study.trials import Trials


class Building(NamedTuple):
    """What a search has found."""

    run: Run
    """On the net with the upgrades."""
    upgrades: list[Upgrade]
    unmended: Sequence[Cause] = ()
    """The limits that no upgrade was found to keep without control. Empty if the run fits."""


def without_control(run: Run, costs: Costs, trials: Trials, name: str) -> Building:
    """Return the cheapest upgrades that were found, with which everything may follow its profile."""
    upgrades, unmended = done({name: Task.on(run, _cheapest, costs)}, trials)[name]
    return _building(run, [Upgrade(*fields) for fields in upgrades], [Cause(*fields) for fields in unmended])


def beside_control(run: Run, first: Results, costs: Costs, share: float, trials: Trials, name: str) -> Building:
    """Return the cheapest that were found, with which the run keeps all limits and curtails at most this share.

    `first` are its results without any.
    """
    if fits(first, share):
        return Building(run, [])
    choices, top, unmended = done({f"{name} ladder": Task.on(run, _ladder, costs)}, trials)[f"{name} ladder"]
    search = _Descent(run, _sections(run, costs), trials, name, [tuple(choice) for choice in choices])
    if _has_no_memory(Settings.from_options(run.options)):
        # Slots in which the net as it is has no trouble seldom get any from an upgrade, so first leave them out.
        is_troubled = _is_curtailed_for_grid(first) | (first.slots.status != "optimal")
        offered = measures.offered_mw(first)
        if is_troubled.any() and offered[is_troubled].sum() > 0:
            choice = search.lowest(first.slots.index[is_troubled], share * offered.sum() / offered[is_troubled].sum())
            if choice is not None and search.fits(choice, first.slots.index, share):
                return _building(run, upgrades_in(search.sections, choice))
    choice = search.lowest(first.slots.index, share)
    if choice is None:
        return _building(run, upgrades_in(search.sections, top), [Cause(*one) for one in unmended])
    return _building(run, upgrades_in(search.sections, choice))


def fits(results: Results, share: float) -> bool:
    """Return whether a run keeps all limits, and the grid costs its plants at most this share of their energy."""
    return not results.causes() and share_lost_to_grid(results) <= share + UNUSED_SHARE


def share_lost_to_grid(results: Results) -> float:
    """Return that of all plants' energy. What they give up for a price, or for their own rating, does not count."""
    lost = float(results.slots.curtailed_mw[_is_curtailed_for_grid(results)].sum())
    return lost / float(measures.offered_mw(results).sum()) if lost > 0 else 0.0


def _is_curtailed_for_grid(results: Results) -> pd.Series:
    causes = results.curtailed_for
    slots = causes.slot[~causes.cause.isin(PLANTS_OWN)]
    return pd.Series(pd.RangeIndex(len(results.slots)).isin(slots), results.slots.index)


def _has_no_memory(settings: Settings) -> bool:
    limits = settings.limits
    ties_slots = settings.holds_each_window or limits.thermal or limits.max_curtailed_share is not None
    is_plain = settings.scheme == "deterministic" and settings.has_foresight and not settings.sets_more_than_sgens
    return is_plain and settings.knows_true_grid and not ties_slots


class _Descent:
    """It tries choices by runs under control. `ladder` has some to start from, the cheapest first."""

    def __init__(self, run: Run, sections: list[Section], trials: Trials, name: str, ladder: list[Choice]) -> None:
        self.sections = sections
        self.ladder = ladder
        self._run = _lean(run)
        self._trials = trials
        self._name = name

    def lowest(self, steps: pd.Index, share: float) -> Choice | None:
        """Return the lowest rung that fits, less each upgrade that it can do without; None if no rung fits."""
        rung = bisect.bisect_left(self.ladder, True, key=lambda choice: self.fits(choice, steps, share))
        if rung == len(self.ladder):
            return None
        choice = self.ladder[rung]
        for place in dearest_first(self.sections, choice):
            lesser = [option for option in self.sections[place].leading if option < choice[place]]
            trials = (with_option(choice, place, option) for option in lesser)
            choice = next((trial for trial in trials if any(trial) and self.fits(trial, steps, share)), choice)
        return choice

    def fits(self, choice: Choice, steps: pd.Index, share: float) -> bool:
        """Return whether the run `fits` in these steps with this choice."""
        run = replace(_building(self._run, upgrades_in(self.sections, choice)).run, time_steps=steps)
        name = f"{self._name} {zlib.crc32(repr(choice).encode()):08x} in {len(steps)} steps"
        return fits(self._trials.finished(name, run), share)


def _lean(run: Run) -> Run:
    return replace(run, options={**run.options, "keep": ()})


def _building(run: Run, upgrades: list[Upgrade], unmended: Sequence[Cause] = ()) -> Building:
    return Building(rebuilt(run, lambda net: upgraded(net, upgrades)), upgrades, unmended)


def _sections(run: Run, costs: Costs) -> list[Section]:
    site = controlled_site(run)
    tapped = site.changers["trafo"].elements if "trafo" in site.changers else ()
    return sections_of(run.net, site, costs, tapped)


def _cheapest(run: Run, costs: Costs) -> tuple[list[Upgrade], list[Cause]]:
    grid = uncontrolled(run)
    sections = sections_of(grid.net, grid.site, costs)
    search = UpgradeSearch(grid, sections)
    choice = search.cheapest()
    return upgrades_in(sections, choice), search.unmended(choice)


def _ladder(run: Run, costs: Costs) -> tuple[list[Choice], Choice, list[Cause]]:
    """Return the choices to try, the one that does without control, and the limits that this leaves broken."""
    search = UpgradeSearch(uncontrolled(run), _sections(run, costs))
    top = search.cheapest(smallest=False)
    return search.ladder(top), top, search.unmended(top)
