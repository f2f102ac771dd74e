"""Keep a manager's reading equal to the net, without reading the net in every slot."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray
from pp_eem.grid import internals
from pp_eem.operation.manager import Manager
from pp_eem.plugin.fingerprint import SameObjects, fingerprint, phase_fingerprint
from pp_eem.plugin.neighbours import Neighbours


class Watch:
    """It reads the net again whenever a table, an option of the power flow or a controller has changed.

    Attributes:
        options: Those that the net was read with: its own, and the keywords of the run's power flows.
        not_recycled: Those `Inputs` of the last power flow.
    """

    def __init__(self, manager: Manager, owner: object) -> None:
        """`owner` is the controller that it works for."""
        self.manager = manager
        self.neighbours = Neighbours(manager, owner)
        self.options: dict[str, Any] = {}
        self.not_recycled: FloatArray = np.empty(0)
        self._fingerprint: list[object] = []
        self._stated_options: dict[str, Any] = {}
        self._loads_have_shares = False

    def options_for(self, net: pandapowerNet, used: dict[str, Any] | None) -> dict[str, Any]:
        """Return those of the next power flow, if the last one `used` these. A change to the net's own comes first."""
        stated = internals.grid_options(net)
        if used is None or stated != self._stated_options:
            return stated
        # runpp turns this option off by itself if no load has a share.
        return used if self._loads_have_shares else {**used, "voltage_depend_loads": stated["voltage_depend_loads"]}

    def outdated(self, net: pandapowerNet, options: dict[str, Any], within_slot: bool = False) -> bool:
        """Return whether the net must be read again. Within a slot, only another controller can change it."""
        if options != self.options:
            return True
        if within_slot and not self.neighbours:
            return False
        return self._identify(net) != self._fingerprint

    def refresh(self, net: pandapowerNet, options: dict[str, Any]) -> None:
        """Let the manager read the net with these options, if it must."""
        if self.outdated(net, options):
            claims = self.neighbours.survey(net)
            self.manager.adopt(self.manager.read(internals.with_options(net, options), claims))
            self.neighbours.note_first_power(net)
            self._loads_have_shares = bool(net.load.filter(like="const_").to_numpy(float, na_value=np.nan).any())
            self._fingerprint = self._identify(net)
            self.options = options
        self._stated_options = internals.grid_options(net)

    @contextlib.contextmanager
    def own_change(self, net: pandapowerNet) -> Iterator[None]:
        """Wrap what the controller itself changes in the net, which so needs no new reading."""
        is_current = self._identify(net) == self._fingerprint
        yield
        self._fingerprint = self._identify(net) if is_current else []

    def _identify(self, net: pandapowerNet) -> list[object]:
        controllers = SameObjects(internals.values_of(net.controller, "object"))
        by_phase = phase_fingerprint(net) if self.manager.settings.unbalanced else []
        return [*fingerprint(net), *by_phase, controllers, self.neighbours.learnt]
