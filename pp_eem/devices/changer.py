"""Tap changers and switched shunts. Their state is their position, which stays in the net."""

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.devices.device import Decision, Device
from pp_eem.grid.measurement import Measurement
from pp_eem.grid.site import Site
from pp_eem.settings import Settings


class Changer(Device):
    def __init__(self, settings: Settings, table: str, logged: tuple[str, str]) -> None:
        """`logged` names the tables of positions and of moves."""
        super().__init__(settings)
        self.name, self.table, self.logged = logged[0], table, logged

    def adopt(self, site: Site) -> None:
        self.keep_state(site.changers[self.table].elements)
        self._position = site.changers[self.table].position

    def settle(self, decision: Decision, true: Measurement) -> list[FloatArray]:
        before, self._position = self._position, decision.site.changers[self.table].position
        return [self._position, np.abs(self._position - before)]
