"""A changer's state is its position, which stays in the net. The policy moves it by choosing another `Site`."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray, largest
from pp_eem.common.sums import State, added_to_mean, mean
from pp_eem.devices.changer.limits import SHUNT_SWITCHING, TAP3W_SWITCHING, TAP_SWITCHING
from pp_eem.devices.changer.survey import Element, Surveyed, survey_shunts, survey_taps
from pp_eem.devices.choice import Candidate, Claim, Wanted, choose, left_out, require_known
from pp_eem.devices.device import Device, Finished, Record
from pp_eem.dispatch.model import Forms
from pp_eem.dispatch.quantities import Coefficients
from pp_eem.errors import SettingsError, named
from pp_eem.grid.changers import POSITION_COLUMNS, Changers
from pp_eem.grid.site import Site
from pp_eem.limits.kind import Kind, Logged, Rows
from pp_eem.settings import Settings


class Changer(Device):
    """The controlled changers of one table."""

    switching: ClassVar[Kind]
    usual_table: ClassVar[str]
    """That of the plain indices in its argument."""
    changers: Changers

    @classmethod
    def is_asked_for(cls, settings: Settings) -> bool:
        """Return whether the user names any changer with its argument, since that brings the parallel ones."""
        return bool(getattr(settings, cls.argument))

    @classmethod
    def wanted(cls, settings: Settings) -> Wanted:
        """Return those that the user names in its own table."""
        named_ones = cls._named(settings)
        return "all" if named_ones is None else tuple(label for table, label in named_ones if table == cls.table)

    @classmethod
    def _named(cls, settings: Settings) -> list[Element] | None:
        """Return the elements that its argument names; None for all."""
        given = getattr(settings, cls.argument)
        if given == "all":
            return None
        return [item if isinstance(item, tuple) else (cls.usual_table, item) for item in given]

    def __init__(self, net: pandapowerNet, site: Site, settings: Settings, claims: Mapping[int, Claim]) -> None:
        super().__init__(net, site, settings, claims)
        surveyed = self.survey(net, site)
        if not surveyed:
            raise SettingsError(f"the net has no {self.usual_table} to control. Leave out {self.argument}=.")
        self.require_known(net)
        candidates = []
        for (table, label), one in surveyed.items():
            is_claimed = table == self.table and label in claims
            fault = claims[label].fault(POSITION_COLUMNS[table], self.argument) if is_claimed else one.fault
            candidates.append(Candidate(table, label, fault, one.group))
        named_ones = self._named(settings)
        chosen = choose(candidates, named_ones)
        self.left_out = "" if named_ones else left_out(self.argument, self.table, candidates, chosen)

        self.elements = net[self.table].index.intersection([one.label for one in chosen if one.table == self.table])
        ours = [surveyed[self.table, label] for label in self.elements]
        self.changers = Changers(
            elements=self.elements,
            rows=net[self.table].index.get_indexer(self.elements),
            position=np.array([one.position for one in ours], dtype=float),
            ladders=[one.ladder for one in ours if one.ladder is not None],
            group=[one.group for one in ours],
            size_mva=np.array([one.size_mva for one in ours], dtype=float),
        )
        self._position = self.changers.position

    @abstractmethod
    def survey(self, net: pandapowerNet, site: Site) -> dict[Element, Surveyed]:
        """Return all changers that its argument can name."""

    def require_known(self, net: pandapowerNet) -> None:
        """Raise if the user names an element that its table does not have."""
        require_known(self.table, self.argument, self.wanted(self.settings), net[self.table].index)

    def limits(self, forms: Forms) -> dict[Kind, Rows]:
        """Return the rows of the moves: so many a day on average, with a day's allowance as the cap."""
        rows = Rows(self.elements, Coefficients.none(), sensitivity=1 / self.changers.size_mva)
        per_day = self.settings.limits.max_switches_per_day
        if per_day < math.inf:
            slots_a_day = self.settings.in_slots("1D")
            rows = rows._replace(average=per_day / slots_a_day, cap=per_day, cap_slots=slots_a_day)
        return {self.switching: rows}

    def advance(self, record: Record) -> dict[str, FloatArray]:
        """Return the positions and the moves. Those are all in the first of these slots."""
        position = record.site.changers[self.table].position
        moves = np.zeros((record.stretch.slots, len(position)))
        moves[0] = np.abs(position - self._position)
        self._position = position
        return {self.name: np.broadcast_to(position, moves.shape), self.switching.log: moves}

    @classmethod
    def tally(cls, state: State, block: Logged) -> State:
        """Follow the mean of the moves."""
        return added_to_mean(state, cls.switching.log, block.values(cls.switching.log))

    @classmethod
    def figures(cls, state: State, run: Finished) -> dict[str, float]:
        """Return the steps a day of the changer that moves most."""
        moves = mean(state, cls.switching.log)
        return {"switches_per_day": largest(moves) * (pd.Timedelta("1D") / run.slot)} if len(moves) else {}

    def notes(self, net: pandapowerNet) -> list[str]:
        """Name those that are controlled."""
        return [f"The positions of {named(self.table, self.elements)} are controlled."] if len(self.elements) else []


class Taps(Changer):
    """The tap changers of two-winding transformers."""

    name = "tap_pos"
    table = usual_table = "trafo"
    argument = "taps"
    switching = TAP_SWITCHING
    logs = (name, switching.log)
    kinds = (switching,)
    sets = (POSITION_COLUMNS[table],)

    def survey(self, net: pandapowerNet, site: Site) -> dict[Element, Surveyed]:
        """Return the transformers of both tables, which may be parallel to each other."""
        return survey_taps(net, site.bus_node)

    def require_known(self, net: pandapowerNet) -> None:
        """Say too how a three-winding transformer is named."""
        try:
            super().require_known(net)
        except SettingsError as error:
            hint = (
                f' Name a three-winding transformer as ("trafo3w", {net.trafo3w.index[0]}).' if len(net.trafo3w) else ""
            )
            raise SettingsError(f"{error}{hint}") from None


class ThreeWindingTaps(Taps):
    """The tap changers of three-winding transformers."""

    name = "tap3w_pos"
    table = "trafo3w"
    switching = TAP3W_SWITCHING
    logs = (name, switching.log)
    kinds = (switching,)


class Shunts(Changer):
    """The switched shunts."""

    name = "shunt_step"
    table = usual_table = "shunt"
    argument = "shunts"
    switching = SHUNT_SWITCHING
    logs = (name, switching.log)
    kinds = (switching,)
    sets = (POSITION_COLUMNS[table],)

    def survey(self, net: pandapowerNet, site: Site) -> dict[Element, Surveyed]:
        """Return all shunts."""
        return survey_shunts(net)
