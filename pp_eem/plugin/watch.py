"""Keep a manager's site equal to the net, and remember what was learned about the net's other controllers."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray
from pp_eem.errors import EEMWarning, named
from pp_eem.grid import internals
from pp_eem.grid.site import read_site
from pp_eem.operation.manager import Manager
from pp_eem.plugin.controlled import with_devices
from pp_eem.plugin.fingerprint import fingerprint
from pp_eem.plugin.ownership import Element, choose_sgens, controller_name, curtailed_by, other_controllers
from pp_eem.plugin.writes import Adjusted

REMEDY = "Choose the controlled sgens with sgens=[...]."


class Watch:
    def __init__(self, manager: Manager, owner: object) -> None:
        self.manager, self._owner = manager, id(owner)
        self._fingerprint: list[object] = []
        self._stated_options: dict[str, Any] = {}
        self.options: dict[str, Any] = {}
        """Those that the site was read with: the net's own, and the keywords of the run's power flows."""
        self._loads_have_shares = False
        self.not_recycled: FloatArray = np.empty(0)
        """Those `Inputs` of the last power flow."""
        self.others: dict[int, str] = {}
        """By `id`, the names of the controllers that may change the net in the middle of a slot."""
        self._outside: dict[int, str] = {}
        self._owners: dict[Element, str] = {}
        """The elements that another controller turned out to adjust."""
        self._curtailers: dict[Element, str] = {}
        self._declared_curtailers: dict[Element, str] = {}
        self._q_profiles: dict[Element, str] = {}
        self._battery_power = pd.Series(dtype=float)
        self._warned: set[str] = set()

    @property
    def curtailers(self) -> dict[Element, str]:
        """The controllers whose writes to an element's active power are setpoints, and no profile."""
        return {**self._curtailers, **self._declared_curtailers}

    def options_for(self, net: pandapowerNet, used: dict[str, Any] | None) -> dict[str, Any]:
        """Of the next power flow, if the last one `used` these. A change to the net's own options outranks them."""
        stated = internals.grid_options(net)
        if used is None or stated != self._stated_options:
            return stated
        # runpp turns this option off by itself if no load has a share.
        return used if self._loads_have_shares else {**used, "voltage_depend_loads": stated["voltage_depend_loads"]}

    def outdated(self, net: pandapowerNet, options: dict[str, Any], within_slot: bool = False) -> bool:
        if options != self.options:
            return True
        return (bool(self.others) or not within_slot) and self._identify(net) != self._fingerprint

    def refresh(self, net: pandapowerNet, options: dict[str, Any]) -> None:
        if self.outdated(net, options):
            others = other_controllers(net, self._owner)
            names = {id(c): controller_name(label, c) for label, c in others.items()} | self._outside
            view = internals.with_options(net, options)
            site = read_site(view, self._choose(net, others, names), self.manager.settings.needs_trees)
            self.manager.adopt(with_devices(view, site, self.manager.settings, self._owner))
            self._declared_curtailers = {
                element: names[id(controller)] for controller in others.values() for element in curtailed_by(controller)
            }
            self._loads_have_shares = bool(net.load.filter(like="const_").to_numpy(float, na_value=np.nan).any())
            if self._battery_power.empty:
                self._battery_power = (net.storage.p_mw + net.storage.q_mvar).astype(float)
            self._fingerprint, self.options, self.others = self._identify(net), options, names
        self._stated_options = internals.grid_options(net)

    @contextlib.contextmanager
    def own_change(self, net: pandapowerNet) -> Iterator[None]:
        """For what the controller itself changes in the net, which so needs no new reading."""
        is_current = self._identify(net) == self._fingerprint
        yield
        self._fingerprint = self._identify(net) if is_current else []

    def _choose(self, net: pandapowerNet, others: dict[int, Any], names: dict[int, str]) -> pd.Index:
        settings = self.manager.settings
        if settings.scheme == "none":  # nothing is written, so the sgens may be another controller's
            return choose_sgens(net, settings.sgens, {})
        sgens = choose_sgens(net, settings.sgens, others)
        owned = [label for (table, label), name in self._owners.items() if table == "sgen" and name in names.values()]
        if len(rest := sgens[~sgens.isin(owned)]):
            return rest
        self._owners = {}  # no sgen would be left, so `learn` will say that we overrule them
        return sgens

    def _identify(self, net: pandapowerNet) -> list[object]:
        return [
            *fingerprint(net),
            *map(id, internals.values_of(net.controller, "object")),
            dict(self._owners),
            dict(self._outside),
        ]

    def meet(self, net: pandapowerNet, controller: Any) -> str:
        """The name of a controller that has had its turn. The loop may hold some that `net.controller` does not."""
        key = id(controller)
        if key not in self.others:
            labels = [label for label, c in net.controller["object"].items() if c is controller]
            self.others[key] = controller_name(labels[0] if labels else None, controller)
            if not labels:
                self._outside[key] = self.others[key]
        return self.others[key]

    def learn(self, name: str, table: str, adjusted: Adjusted) -> None:
        """Leave to this controller what it adjusts. Where we may not, say that we overrule it."""
        self._curtailers |= {(table, label): name for label in adjusted.active.tolist()}
        settings = self.manager.settings
        if settings.scheme == "none" or not self.manager.has_site:
            return
        ours = pd.Index(
            [k for k in self.manager.site.sgens.tolist() if self._owners.get((table, k)) not in self.others.values()]
        )
        claimed = ours.intersection(adjusted.active.union(adjusted.reactive))
        self._q_profiles |= {(table, label): name for label in adjusted.profile_q.tolist()}
        if len(claimed) and settings.sgens is None and len(claimed) < len(ours):
            self._owners |= {(table, label): name for label in claimed.tolist()}
            self.warn_once(
                f"left to {name}",
                f"{name} adjusts {named(table, claimed)}, so from now on EEMController leaves to it every {table} "
                f"that it adjusts. {REMEDY}",
            )
        elif len(claimed):
            self._warn_of_overruling(name, table, claimed.tolist())

    def name_overruled(self, table: str, moved: pd.Index) -> None:
        """`moved` are the elements to which we gave another reactive power than the net has for them."""
        for name in dict.fromkeys(self._q_profiles.values()):
            if labels := [label for label in moved.tolist() if self._q_profiles.get((table, label)) == name]:
                self._warn_of_overruling(name, table, labels)

    def name_rewritten(self, power: pd.Series) -> None:
        """`power` is what the net has for our batteries. It changes only if another controller sets them."""
        change, self._battery_power = (power - self._battery_power).dropna(), power
        if len(labels := change.index[change != 0]):
            self.warn_once(
                "storages",
                f"Another controller sets {named('storage', labels)}, and EEMController overrules it. "
                "Choose the controlled batteries with storages=[...].",
            )

    def _warn_of_overruling(self, name: str, table: str, labels: list[int]) -> None:
        self.warn_once(
            f"overrules {name}",
            f"{name} also sets {named(table, labels)}. EEMController overrules its reactive power, and takes its last "
            f"p_mw for the available power. {REMEDY}",
        )

    def warn_once(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            warnings.warn(message, EEMWarning, stacklevel=2)

    def to_plain(self) -> dict[str, Any]:
        owners, curtailers = list(self._owners.items()), list(self._curtailers.items())
        return {"owners": owners, "curtailers": curtailers, "warned": sorted(self._warned)}

    def restore(self, plain: dict[str, Any]) -> None:
        self._owners, self._curtailers = dict(plain["owners"]), dict(plain["curtailers"])
        self._warned = set(plain["warned"])
