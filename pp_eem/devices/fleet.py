"""All devices of a run on one reading of the net. General code asks the fleet, and never one device."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray, IntArray, follow, some
from pp_eem.devices import DEVICES
from pp_eem.devices.choice import Claim, Wanted
from pp_eem.devices.device import Device, InverterDevice, Record, Setpoint
from pp_eem.devices.mistakes import require_apart, require_complete, require_sound
from pp_eem.devices.stretch import Moment, Stretch
from pp_eem.dispatch.capability import Offer
from pp_eem.dispatch.known import KnownModel
from pp_eem.dispatch.model import Model
from pp_eem.errors import DataError, NetError, listed
from pp_eem.grid.ignored import find_ignored
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.inverters import Inverters
from pp_eem.grid.moves import movable
from pp_eem.grid.site import Site
from pp_eem.grid.survey import read_site, read_site_by_phase
from pp_eem.limits import GRID_KINDS
from pp_eem.limits.kind import Kind, Rows
from pp_eem.limits.table import LimitTable, ModelError
from pp_eem.settings import Settings

Claims = Callable[[type[Device], Wanted], Mapping[int, Claim]]
"""Gives, by index, the elements of a device's table that someone else sets, if ours asks for those `Wanted`."""


class Fleet:
    """The site, its devices and their limits.

    Attributes:
        site: With the positions that the changers had in the last slot.
        limits: Those of the last slot.
        limits_change: Whether they may differ from slot to slot.
        model_error: What a policy has learnt of it from meters. The limits of each slot take it in.
        rating_mva: By inverter, as the net gives it; NaN for none.
        devices: In the order of `DEVICES`.
        set_devices: Those of them that the policy sets. The others are only logged.
        ignored: What the net says and the controller does not take into account, in words, by a key.
    """

    def __init__(
        self,
        net: pandapowerNet,
        settings: Settings,
        model: Model,
        is_set: Callable[[type[Device]], bool],
        claims: Claims,
        known_net: pandapowerNet | None = None,
    ) -> None:
        """Read the net, or raise the `EEMError` that keeps it from being controlled. A model sees `known_net`."""
        self.settings = settings
        self.model_error: ModelError | None = None
        site = read_site_by_phase(net) if settings.unbalanced else read_site(net, settings.needs_trees)
        for kind in DEVICES:
            require_complete(kind)
        self.devices = [
            kind(net, site, settings, claims(kind, kind.wanted(settings)) if is_set(kind) else {})
            for kind in DEVICES
            if kind.is_asked_for(settings) and (is_set(kind) or not kind.is_input_without_control)
        ]
        require_apart(self.devices)
        self.set_devices = [device for device in self.devices if is_set(type(device))]
        self.has_only_plants = all(device.is_plant for device in self.devices)
        self.with_inverters = [device for device in self.devices if isinstance(device, InverterDevice)]

        inverters = Inverters({device.name: device.inverters for device in self.with_inverters})
        changers = {device.table: device.changers for device in self.devices if device.changers is not None}
        self.site = movable(net, replace(site, inverters=inverters, changers=changers))
        self.model = model if known_net is None else KnownModel(model, net, self.site, known_net)
        controlled = {device.table: device.elements for device in self.with_inverters}
        self.ignored = find_ignored(net, controlled, settings.unbalanced)
        for device in self.devices:
            device.site = self.site
            self.ignored |= device.ignored
        self._tables: WeakKeyDictionary[Site, LimitTable] = WeakKeyDictionary()
        self.limits = self._last_limits(self.site)
        self.limits_change = any(device.limits_change for device in self.devices)
        rating = self.limits.quantities.s_max(self.limits.tightest, len(inverters))
        self.rating_mva = np.where((rating > 0) & (rating < np.inf), rating, np.nan)

    @property
    def obstacles(self) -> list[NetError]:
        """Why some feeders that hold a running plant cannot be modelled."""
        return [part.obstacle.error for part in self.site.unmodelled if self.has_plants_at(part.buses)]

    @property
    def sets_nothing(self) -> bool:
        """Whether the policy would set devices, and finds no element to set."""
        setters = [device for device in self.set_devices if device.sets]
        return bool(setters) and not any(len(device.elements) for device in setters)

    def has_plants_at(self, buses: IntArray) -> bool:
        """Return whether a controlled plant is in service at one of these rows of `net.bus`."""
        for group in self.site.inverters.groups.values():
            in_service = self.site.placements[group.table].live[group.rows]
            if group.is_plant and np.isin(group.bus[in_service], buses).any():
                return True
        return False

    def has_elements_of(self, other: "Fleet") -> bool:
        """Return whether the two fill the same columns of `Results`."""
        ours, theirs = self.site, other.site
        pairs = [(ours.buses, theirs.buses), (ours.ext_grids, theirs.ext_grids), (ours.rated_index, theirs.rated_index)]
        pairs += [(mine.elements, its.elements) for mine, its in zip(self.devices, other.devices, strict=True)]
        return all(one.equals(another) for one, another in pairs)

    def missing(self, step: Hashable) -> list[str]:
        """Return what the devices' settings lack for this step, each with the remedy."""
        return [fault for device in self.devices for fault in device.missing(step)]

    def limits_in(self, moment: Moment, site: Site | None = None) -> LimitTable:
        """Return the limits of this slot, on the site as it stands or at other positions."""
        limits = self._last_limits(site or self.site)
        for device in self.devices:
            limits = device.update_limits(limits, moment)
        return limits if self.model_error is None else limits.with_error(self.model_error)

    def _last_limits(self, site: Site) -> LimitTable:
        if site not in self._tables:
            forms = self.model.forms(site)
            parts: dict[Kind, Rows | None] = {kind: kind.rows(site, forms, self.settings) for kind in GRID_KINDS}
            for device in self.devices:
                parts |= device.limits(forms)
            present = {kind: rows for kind, rows in parts.items() if rows is not None}
            self._tables[site] = LimitTable(present, forms.first_inverter, len(site.inverters))
        return self._tables[site]

    def offer(self, moment: Moment) -> Offer:
        """Return what all inverters can do in this slot. One that is out of service or scaled to zero gives nothing."""
        offers = [device.offer(moment) for device in self.with_inverters]
        for device, offer in zip(self.with_inverters, offers, strict=True):
            require_sound(device, offer)
        joined = Offer.joined(offers)
        is_off = moment.inputs.scaling == 0
        return joined.closed(is_off) if some(is_off) else joined

    def standing_offer(self, stretch: Stretch) -> Offer | None:
        """Return that of all devices, if each has one. See `Device.standing_offer`."""
        offers = []
        for device in self.devices:
            if (offer := device.standing_offer(stretch)) is None:
                return None
            offers.append(offer)
        return Offer.joined(offers).closed(stretch.inputs.scaling[0] == 0)

    def setpoints(self, p: FloatArray, q: FloatArray, inputs: Inputs) -> list[Setpoint]:
        """Return what to write to the net, so that the inverters that are set feed in p and q in one slot."""
        return [
            setpoint
            for device in self.with_inverters
            if device in self.set_devices
            for setpoint in device.setpoints(p[device.its], q[device.its], inputs)
        ]

    def advance(self, record: Record, limits: LimitTable) -> dict[str, FloatArray]:
        """Move on through some slots that had these limits. Return the devices' rows of `Results`, by table."""
        self.site = record.site
        self.limits = self._tables[record.site] = limits
        rows: dict[str, FloatArray] = {}
        for device in self.devices:
            rows |= device.advance(record)
        return rows

    def to_plain(self) -> dict[str, Any]:
        """Return each device's elements and state, by its name."""
        return {device.name: {"elements": device.elements, "state": device.state} for device in self.devices}

    def restore(self, plain: Mapping[str, Any]) -> None:
        """Give each element the state that it had. One that is new keeps its first state."""
        if unknown := sorted(plain.keys() - {kind.name for kind in DEVICES}):
            raise DataError(
                f"the saved controller has the device {listed(unknown)}, which is not known here. "
                "Add its class to pp_eem.devices.DEVICES before you run."
            )
        for device in self.devices:
            if device.name not in plain:
                continue
            rows = plain[device.name]["elements"].get_indexer(device.elements)
            for name, values in plain[device.name]["state"].items():
                device.state[name] = follow(values, rows, device.state[name])
