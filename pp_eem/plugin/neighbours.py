"""What is known of the net's other controllers: what they declare, and what they turn out to do."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.devices.choice import Claim, Wanted
from pp_eem.devices.device import Device, InverterDevice
from pp_eem.devices.fleet import Claims
from pp_eem.errors import EEMWarning, named
from pp_eem.operation.manager import Manager
from pp_eem.plugin.ownership import Element, claims_in, controller_name, controllers_in, curtailed_by, is_profile
from pp_eem.plugin.writes import Adjusted


class Neighbour(NamedTuple):
    """A controller that may change the net in the middle of a slot."""

    controller: Any
    name: str


class Neighbours:
    """All controllers but ours and the profiles. It is false if there is none. They go by their names."""

    def __init__(self, manager: Manager, owner: object) -> None:
        self._manager = manager
        self._owner = owner
        self._in_net: list[Neighbour] = []
        self._outside: list[Neighbour] = []
        """Those that the loop holds, and `net.controller` does not."""
        self._owners: dict[Element, str] = {}
        """The plants that a neighbour turned out to adjust, and which are left to it."""
        self._curtailers: dict[Element, str] = {}
        self._declared_curtailers: dict[Element, str] = {}
        self._q_profiles: dict[Element, str] = {}
        self._last_power: dict[str, pd.Series] = {}
        """By device, what the net last had for its inverters that are no plants."""
        self._warned: set[str] = set()

    def __bool__(self) -> bool:
        return bool(self._in_net or self._outside)

    @property
    def learnt(self) -> object:
        """It changes when something is learnt for which the net must be read again."""
        return dict(self._owners), len(self._outside)

    @property
    def curtailers(self) -> dict[Element, str]:
        """The neighbours whose writes to an element's active power are setpoints, and no profile."""
        return {**self._curtailers, **self._declared_curtailers}

    def survey(self, net: pandapowerNet) -> Claims:
        """Look at the net's controllers again, and return the elements that are theirs."""
        controllers = controllers_in(net, but=self._owner)
        self._in_net = [
            Neighbour(c, controller_name(label, c)) for label, c in controllers.items() if not is_profile(c)
        ]
        self._declared_curtailers = {
            element: neighbour.name for neighbour in self._in_net for element in curtailed_by(neighbour.controller)
        }
        declared = claims_in(net, controllers)

        def claims(device: type[Device], wanted: Wanted) -> Mapping[int, Claim]:
            found = declared(device, wanted)
            if not device.is_plant:
                return found
            with_learnt = {**{label: Claim(name) for label, name in self._owned(device.table).items()}, **found}
            asked = net[device.table].index if wanted == "all" else pd.Index(wanted)
            if not asked.isin(list(with_learnt)).all():
                return with_learnt
            self._owners = {}  # no plant would be left, so `learn` will say that we overrule them
            return found

        return claims

    def _owned(self, table: str) -> dict[int, str]:
        """Return the elements of this table that are left to a neighbour which is still there."""
        names = {neighbour.name for neighbour in (*self._in_net, *self._outside)}
        return {label: name for (of_table, label), name in self._owners.items() if of_table == table and name in names}

    def meet(self, net: pandapowerNet, controller: Any) -> str:
        """Return the name of a controller that has had its turn."""
        for neighbour in (*self._in_net, *self._outside):
            if neighbour.controller is controller:
                return neighbour.name
        label = next((label for label, other in net.controller["object"].items() if other is controller), None)
        neighbour = Neighbour(controller, controller_name(label, controller))
        (self._outside if label is None else self._in_net).append(neighbour)
        return neighbour.name

    def learn(self, name: str, table: str, adjusted: Adjusted) -> None:
        """Leave to this neighbour the plants that it adjusts. Where we may not, say that we overrule it."""
        self._curtailers |= {(table, label): name for label in adjusted.active.tolist()}
        devices = self._manager.fleet.set_devices if self._manager.has_fleet else []
        device = next((device for device in devices if device.table == table and device.is_plant), None)
        if device is None:
            return
        ours = device.elements[~device.elements.isin(list(self._owned(table)))]
        claimed = ours.intersection(adjusted.active.union(adjusted.reactive))
        self._q_profiles |= {(table, label): name for label in adjusted.profile_q.tolist()}
        if claimed.empty:
            return
        if device.wanted(device.settings) != "all" or len(claimed) == len(ours):
            self._warn_of_overruling(name, device, claimed.tolist())
            return
        self._owners |= {(table, label): name for label in claimed.tolist()}
        self.warn_once(
            f"left to {name}",
            f"{name} adjusts {named(table, claimed)}, so from now on EEMController leaves to it every {table} "
            f"that it adjusts. {_remedy(device)}",
        )

    def name_overruled(self, device: Device, moved: pd.Index) -> None:
        """Warn of a profile of q that we overrule. `moved` are the plants whose q is not what the net has."""
        for name in dict.fromkeys(self._q_profiles.values()):
            if labels := [label for label in moved.tolist() if self._q_profiles.get((device.table, label)) == name]:
                self._warn_of_overruling(name, device, labels)

    def note_first_power(self, net: pandapowerNet) -> None:
        """Remember what the net has for inverters that are no plants, for `name_rewritten`."""
        for device in self._manager.fleet.with_inverters:
            if not device.is_plant and device.name not in self._last_power:
                self._last_power[device.name] = (net[device.table].p_mw + net[device.table].q_mvar).astype(float)

    def name_rewritten(self, device: InverterDevice, power: pd.Series) -> None:
        """Warn if the `power` that the net has for these inverters has changed, which only a neighbour does."""
        change = (power - self._last_power[device.name]).dropna()
        self._last_power[device.name] = power
        if len(labels := change.index[change != 0]):
            self.warn_once(
                device.argument or device.name,
                f"Another controller sets {named(device.table, labels)}, and EEMController overrules it. "
                f"{_remedy(device)}",
            )

    def _warn_of_overruling(self, name: str, device: Device, labels: list[int]) -> None:
        self.warn_once(
            f"overrules {name}",
            f"{name} also sets {named(device.table, labels)}. EEMController overrules its reactive power, and takes "
            f"its last p_mw for the available power. {_remedy(device)}",
        )

    def warn_once(self, key: str, message: str) -> None:
        """Warn, unless this key has been warned of."""
        if key not in self._warned:
            self._warned.add(key)
            warnings.warn(message, EEMWarning, stacklevel=2)

    def to_plain(self) -> dict[str, Any]:
        """Return what was learnt."""
        return {
            "owners": list(self._owners.items()),
            "curtailers": list(self._curtailers.items()),
            "warned": sorted(self._warned),
        }

    def restore(self, plain: Mapping[str, Any]) -> None:
        """Take back what `to_plain` gave."""
        self._owners = dict(plain["owners"])
        self._curtailers = dict(plain["curtailers"])
        self._warned = set(plain["warned"])


def _remedy(device: Device) -> str:
    return f"Choose the controlled {device.table}s with {device.argument}=[...]."
