"""A changer's state is its position, which stays in the net. The policy moves it by choosing another `Site`."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray, largest
from pp_eem.common.sums import State, added_to_mean, mean
from pp_eem.devices.changer.limits import SHUNT_SWITCHING, TAP_SWITCHING
from pp_eem.devices.changer.survey import changers_from, survey
from pp_eem.devices.choice import Claim, choose, with_claims
from pp_eem.devices.device import Device, Finished, Record
from pp_eem.dispatch.model import Forms
from pp_eem.dispatch.quantities import Coefficients
from pp_eem.errors import named
from pp_eem.grid.changers import POSITION_COLUMNS, Changers
from pp_eem.grid.site import Site
from pp_eem.limits.kind import Kind, Logged, Rows
from pp_eem.settings import Settings


class Changer(Device):
    """The controlled changers of one table."""

    switching: ClassVar[Kind]
    changers: Changers

    def __init__(self, net: pandapowerNet, site: Site, settings: Settings, claims: Mapping[int, Claim]) -> None:
        super().__init__(net, site, settings, claims)
        surveyed = survey(net, self.table, site.bus_node)
        faults = with_claims(surveyed.fault, claims, POSITION_COLUMNS[self.table], self.argument)
        self.elements = choose(self.table, self.argument, self.wanted(settings), faults, surveyed.group)
        self.changers = changers_from(surveyed, self.elements)
        self._position = self.changers.position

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
        """Name those that are controlled, and those that "all" leaves out."""
        notes = [f"The positions of {named(self.table, self.elements)} are controlled."]
        left_out = net[self.table].index.difference(self.elements)
        if self.wanted(self.settings) == "all" and len(left_out):
            notes.append(f"{named(self.table, left_out)}: cannot be set. Name one in {self.argument}= to see why.")
        return notes


class Taps(Changer):
    """The tap changers of two-winding transformers."""

    name = "tap_pos"
    table = "trafo"
    argument = "taps"
    switching = TAP_SWITCHING
    logs = (name, switching.log)
    kinds = (switching,)
    sets = (POSITION_COLUMNS[table],)


class Shunts(Changer):
    """The switched shunts."""

    name = "shunt_step"
    table = "shunt"
    argument = "shunts"
    switching = SHUNT_SWITCHING
    logs = (name, switching.log)
    kinds = (switching,)
    sets = (POSITION_COLUMNS[table],)
