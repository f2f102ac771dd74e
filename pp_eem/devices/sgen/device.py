"""Sgens give any active power up to what is available, and reactive power within their inverter's limits."""

import math
from collections.abc import Container, Mapping

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray, first_known, some
from pp_eem.devices.choice import Claim, Wanted, require_known
from pp_eem.devices.device import InverterDevice, Record
from pp_eem.devices.sgen.capability_curve import CapabilityCurves
from pp_eem.devices.sgen.limits import CURTAILMENT, INVERTER, overload_cap
from pp_eem.devices.stretch import Moment, Stretch
from pp_eem.dispatch.capability import Offer
from pp_eem.dispatch.model import Forms
from pp_eem.dispatch.quantities import Coefficients
from pp_eem.errors import SettingsError, named
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.site import Site
from pp_eem.grid.survey import names, numbers
from pp_eem.limits.kind import Kind, Rows
from pp_eem.limits.table import LimitTable
from pp_eem.settings import Settings


class Sgens(InverterDevice):
    """The controlled sgens. For one without `sn_mva`, the largest power seen so far stands in for the rating."""

    name = "sgen"
    table = "sgen"
    argument = "sgens"
    p_log = "p_mw"
    q_log = "q_mvar"
    logs = (p_log, q_log, "p_available_mw", "p_limit_mw")
    kinds = (INVERTER, CURTAILMENT)
    is_plant = True
    is_input_without_control = False

    @classmethod
    def wanted(cls, settings: Settings) -> Wanted:
        """Return those that the user names, or else all."""
        return settings.sgens or "all"

    def __init__(self, net: pandapowerNet, site: Site, settings: Settings, claims: Mapping[int, Claim]) -> None:
        super().__init__(net, site, settings, claims)
        self.control(choose_sgens(net, self.wanted(settings), claims, settings.sets_more_than_sgens))
        own = site.sgen_limits
        rows = self.inverters.rows
        for unit, low, high in (("p_mw", own.p_min, own.p_max), ("q_mvar", own.q_min, own.q_max)):
            if len(wrong := self.elements[(low > high)[rows]]):
                raise SettingsError(f"min_{unit} is above max_{unit} at {named('sgen', wrong)}. Swap them.")
        self._names = names(net.sgen.iloc[rows])
        self._curves = CapabilityCurves(own.curves, rows)
        self._p_range = np.array([own.p_min[rows], own.p_max[rows]])
        self._q_range = self._curves.widest(np.array([own.q_min[rows], own.q_max[rows]]))
        self._q_reach = np.abs(np.where(np.isfinite(self._q_range), self._q_range, 0.0)).max(axis=0)
        self._sn_mva = numbers(net.sgen, "sn_mva")[rows]
        self._net_rating = np.where((self._sn_mva > 0) & (self._sn_mva < np.inf), self._sn_mva, np.nan)
        self._is_unrated = np.isnan(self._net_rating)
        self._all_rated = not self._is_unrated.any()
        self.limits_change = not self._all_rated
        self._standing: tuple[bytes, Offer] | None = None
        """The `scaling` of the last slot, and its offer at unlimited power."""
        self.state["largest_seen"] = np.zeros((2, len(rows)))
        """The largest active and reactive power, of either sign, that the net has given each sgen."""

    # Ratings

    def _largest(self, inputs: Inputs) -> FloatArray:
        return np.fmax(self.state["largest_seen"], np.abs([inputs.available[self.its], inputs.own_q[self.its]]))

    def _rating(self, inputs: Inputs) -> FloatArray:
        """Where the net has none, a stand-in leaves room for all the power seen so far, and for the sgen's range."""
        if self._all_rated:
            return self._net_rating
        p, q = self._largest(inputs)
        scaling = np.maximum(inputs.scaling[self.its], 1.0) if self.site.sgen_limits.enforce_q else 1.0
        return first_known(self._net_rating, np.hypot(p, np.maximum(q, self._q_reach * scaling)))

    def foresee(self, inputs: Inputs) -> None:
        """Count the inputs of these slots as seen."""
        powers = np.abs([inputs.available[:, self.its], inputs.own_q[:, self.its]])
        self.state["largest_seen"] = np.fmax(self.state["largest_seen"], np.maximum.reduce(powers, axis=1))

    def limits(self, forms: Forms) -> dict[Kind, Rows]:
        """Return the rows of the net's own ratings, and of the output."""
        return {
            INVERTER: self._inverter_rows(forms.squared_apparent_power(self.name), self._sn_mva),
            CURTAILMENT: Rows(self.elements, forms.output(self.name).times(CURTAILMENT.sign)),
        }

    def update_limits(self, limits: LimitTable, moment: Moment) -> LimitTable:
        """Return the table with the ratings that stand in."""
        if self._all_rated:
            return limits
        rating = self._rating(moment.inputs)
        before = limits.parts[INVERTER]
        if np.array_equal(rating, before.average):
            return limits
        return limits.replacing(INVERTER, self._inverter_rows(before.coefficients, rating))

    def _inverter_rows(self, circles: Coefficients, rating: FloatArray) -> Rows:
        overload = self.settings.limits.overload
        slots = self.settings.in_slots(self.settings.limits.max_overload_time)
        return Rows(
            self.elements,
            circles,
            hard=rating * overload,
            average=rating,
            cap=overload_cap(rating, overload, slots),
            cap_slots=slots,
            sensitivity=2 * rating,
        )

    # A slot

    def offer(self, moment: Moment) -> Offer:
        """Return any output up to the available power, within the net's own limits and the user's."""
        offer = self._standing_offer(moment.inputs).up_to(moment.inputs.available[self.its])
        if not self._curves:
            return offer
        scaling = moment.inputs.scaling[self.its]
        return offer._replace(cuts=self._curves.cuts(offer.p_max, scaling, self.site.sgen_limits.enforce_q))

    def standing_offer(self, stretch: Stretch) -> Offer | None:
        """Return one, unless it depends on the power, on earlier slots, or on a `scaling` that changes."""
        scaling = stretch.inputs.scaling[:, self.its]
        if self._curves or not self._all_rated or some(scaling != scaling[0]):
            return None
        return self._standing_offer(stretch.inputs.at(0))

    def _standing_offer(self, inputs: Inputs) -> Offer:
        scaling = inputs.scaling[self.its].tobytes()
        if self._standing is None or not self._all_rated or self._standing[0] != scaling:
            self._standing = scaling, self._offer_at_any_power(inputs)
        return self._standing[1]

    def _offer_at_any_power(self, inputs: Inputs) -> Offer:
        limits = self.settings.limits
        running = inputs.scaling[self.its] != 0
        # A power flow that enforces the net's limits clips the table's values, before `scaling`.
        scaling = np.where(inputs.scaling[self.its] > 0, inputs.scaling[self.its], 1.0)
        p_min, p_max = self._p_range * scaling if self.site.sgen_limits.enforce_p else self._p_range
        q_min, q_max = self._q_range * scaling if self.site.sgen_limits.enforce_q else self._q_range

        rating = self._rating(inputs)
        q_reach = rating * (limits.overload if limits.q_max is None else limits.q_max)
        q_per_p = np.full(len(rating), math.inf)
        if limits.min_power_factor is not None:
            q_per_p[:] = math.tan(math.acos(limits.min_power_factor))
        if not self._all_rated:
            largest_p, largest_q = self._largest(inputs)
            # Nothing is known of its inverter but that it gives the reactive power that the net states.
            keeps_q = self._is_unrated & (largest_q > 0) & np.isinf(self._q_range).all(axis=0)
            q_min = np.where(keeps_q, inputs.own_q[self.its], q_min)
            q_max = np.where(keeps_q, inputs.own_q[self.its], q_max)
            # A capacitor bank or a reactor is no inverter, and so not bound by the rules for one.
            is_compensator = self._is_unrated & (largest_p == 0) & (largest_q > 0)
            q_reach[is_compensator] = rating[is_compensator]
            q_per_p[is_compensator] = math.inf
        q_reach *= running
        box = Offer.box(
            p_min=np.maximum(p_min, 0.0),
            p_max=np.where(running, p_max, 0.0),
            q_min=np.clip(q_min, -q_reach, q_reach),
            q_max=np.clip(q_max, -q_reach, q_reach),
        )
        return box._replace(q_per_p=q_per_p)

    def advance(self, record: Record) -> dict[str, FloatArray]:
        """Return the true and the available power of these slots, and the ceilings."""
        self.foresee(record.stretch.inputs)
        return {
            **super().advance(record),
            "p_available_mw": record.stretch.inputs.available[:, self.its],
            "p_limit_mw": record.ceiling[:, self.its],
        }

    # For the user

    def warnings(self, said: Container[str]) -> dict[str, str]:
        """Name the sgens without a rating. A rating of zero is right for as long as the sgen gives nothing."""
        if self._all_rated or "rating" in said:
            return {}
        unrated = self.elements[self._is_unrated & ((self._sn_mva != 0) | self.state["largest_seen"].any(axis=0))]
        message = (
            f"net.sgen.sn_mva is missing for {named('sgen', unrated, most=30)}. "
            "The largest power seen so far stands in for the rating, and one with reactive power of its own "
            "but no range keeps it. Set sn_mva to the inverter's rating."
        )
        return {"rating": message} if len(unrated) else {}

    def notes(self, net: pandapowerNet) -> list[str]:
        """Name the sgens that are unrated, off or not controlled."""
        rows = self.inverters.rows
        is_connected = self.site.placements["sgen"].energised & net.sgen.in_service.to_numpy(bool)
        findings = {
            "no sn_mva, so the largest power seen stands in": self.elements[self._is_unrated],
            "out of service or not connected to a slack": self.elements[~is_connected[rows]],
            "scaling is 0, so there is no power": self.elements[net.sgen.scaling.to_numpy()[rows] == 0],
            "not controlled, and taken as fixed injections": net.sgen.index.difference(self.elements),
        }
        return [f"{named('sgen', labels)}: {text}." for text, labels in findings.items() if len(labels)]

    def assumptions(self, moment: Moment) -> dict[str, pd.DataFrame]:
        """Return each sgen's rating and reactive range while it runs, and where they come from."""
        inputs = moment.inputs
        inputs = inputs._replace(available=np.fmax(inputs.available, 0.0), scaling=np.ones(len(inputs.scaling)))
        offer = self._offer_at_any_power(inputs)
        q_from_net = (self._q_range == [offer.q_min, offer.q_max]).any(axis=0)
        columns = {
            "bus": self.site.buses[self.inverters.bus],
            "rating_mva": self._rating(inputs),
            "rating_from": np.where(self._is_unrated, "largest power seen", "sn_mva"),
            "min_q_mvar": offer.q_min,
            "max_q_mvar": offer.q_max,
            "q_from": np.where(q_from_net, "net.sgen", "rating" if self.settings.limits.q_max is None else "Limits"),
        }
        return {"sgens": pd.DataFrame(columns, self.elements.rename("sgen"))}

    def described(self, limits: LimitTable) -> dict[str, pd.DataFrame]:
        """Return each sgen's name, bus and last rating."""
        columns = {
            "name": self._names,
            "bus": self.site.buses[self.inverters.bus],
            "rating_mva": limits.parts[INVERTER].average,
        }
        return {"sgens": pd.DataFrame(columns, self.elements.rename("sgen"))}


def choose_sgens(net: pandapowerNet, wanted: Wanted, claims: Mapping[int, Claim], may_leave_all: bool) -> pd.Index:
    """Return the sgens that the user names, or all that no other controller sets.

    If others set all of them and the run has no other device, this controller is there by mistake.
    """
    require_known("sgen", "sgens", wanted, net.sgen.index)
    asked = net.sgen.index if wanted == "all" else pd.Index(wanted)
    is_claimed = asked.isin(list(claims))
    if is_claimed.any() and (wanted != "all" or (is_claimed.all() and not may_leave_all)):
        claim = claims[asked[is_claimed][-1]]
        shared = [label for label in asked[is_claimed] if claims[label] == claim]
        raise SettingsError(
            f"{claim.controller} already sets {named('sgen', shared)}. "
            f"Give each controller its own sgens, or remove it: net.controller.drop({claim.label}, inplace=True)."
        )
    return asked[~is_claimed]
