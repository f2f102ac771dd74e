"""Static generators: any active power up to what is available, and reactive power within the inverter's limits."""

import math

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, first_known
from pp_eem.devices.capability_curve import cuts_under
from pp_eem.devices.device import Decision, Device, Moment, Setpoint
from pp_eem.dispatch.capability import Offer
from pp_eem.errors import SettingsError, named
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.measurement import Measurement
from pp_eem.grid.site import Site
from pp_eem.limits.inverter import INVERTER
from pp_eem.limits.table import LimitTable
from pp_eem.settings import Settings


class Sgens(Device):
    name = table = "sgen"
    has_inverters, logged = True, ("p_mw", "q_mvar", "p_available_mw", "p_limit_mw")

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.state["largest_seen"] = np.zeros((2, 0))
        """The largest active and reactive power, of either sign, that the net has given each sgen."""

    def adopt(self, site: Site) -> None:
        own, rows = site.sgen_limits, site.sgen_rows
        for unit, low, high in (("p_mw", own.p_min, own.p_max), ("q_mvar", own.q_min, own.q_max)):
            if (wrong := (low > high)[rows]).any():
                raise SettingsError(f"min_{unit} is above max_{unit} at {named('sgen', site.sgens[wrong])}. Swap them.")
        self.keep_state(site.sgens)
        self._site = site
        self._p_range, self.q_range = (
            np.array([own.p_min, own.p_max])[:, rows],
            np.array([own.q_min, own.q_max])[:, rows],
        )
        self._curves = [(np.flatnonzero(np.isin(rows, curve.rows)), curve) for curve in own.curves]
        self._curves = [(sgens, curve) for sgens, curve in self._curves if len(sgens)]
        for sgens, curve in self._curves:
            self.q_range[:, sgens] = [[curve.q_min.min()], [curve.q_max.max()]]
        self._q_reach = np.abs(np.where(np.isfinite(self.q_range), self.q_range, 0.0)).max(axis=0)
        sn_mva = site.columns["sgen", "sn_mva"]
        self.net_rating = np.where((sn_mva > 0) & (sn_mva < np.inf), sn_mva, np.nan)
        self.has_no_rating = np.isnan(self.net_rating)
        self.all_rated = not self.has_no_rating.any()
        self._standing: tuple[bytes, Offer] | None = None
        """The last offer at unlimited power, and the `scaling` that it was made for."""

    def foresee(self, inputs: Inputs) -> None:
        """Count these inputs as seen."""
        self.state["largest_seen"] = self._largest(inputs)

    def _largest(self, inputs: Inputs) -> FloatArray:
        return np.fmax(self.state["largest_seen"], np.abs([inputs.available, inputs.own_q]))

    def rating(self, inputs: Inputs) -> FloatArray:
        """Where the net has none, a stand-in leaves room for all the power seen so far, and for the sgen's range."""
        if self.all_rated:
            return self.net_rating
        p, q = self._largest(inputs)
        scaling = np.maximum(inputs.scaling, 1.0) if self._site.sgen_limits.enforce_q else 1.0
        return first_known(self.net_rating, np.hypot(p, np.maximum(q, self._q_reach * scaling)))

    @property
    def unrated(self) -> BoolArray:
        """A rating of zero is right for as long as the sgen gives nothing."""
        return self.has_no_rating & (
            (self._site.columns["sgen", "sn_mva"] != 0) | self.state["largest_seen"].any(axis=0)
        )

    def update_limits(self, limits: LimitTable, moment: Moment) -> LimitTable:
        rating, before = self.rating(moment.inputs), limits.parts[INVERTER].average
        if self.all_rated or np.array_equal(rating, before):
            return limits
        return limits.replacing(
            INVERTER, INVERTER.rated(self._site, limits.parts[INVERTER].coefficients, self.settings, rating)
        )

    def offer(self, moment: Moment) -> Offer:
        inputs = moment.inputs
        if self._standing is None or not self.all_rated or self._standing[0] != inputs.scaling.tobytes():
            self._standing = inputs.scaling.tobytes(), self._offer_at_any_power(inputs)
        p_min, _, p_max, q_min, q_max, q_per_p, cuts, premium, steps = self._standing[1]
        p_max = np.minimum(inputs.available, p_max)
        p_min = np.minimum(p_min, p_max)
        if self._curves:
            cuts = self._cuts(p_max, inputs.scaling)
        return Offer(p_min, p_min, p_max, q_min, q_max, q_per_p, cuts, premium, steps)

    def _offer_at_any_power(self, inputs: Inputs) -> Offer:
        limits, own = self.settings.limits, self._site.sgen_limits
        # A power flow that enforces the net's limits clips the table's values, before `scaling`.
        scaling = np.where(inputs.scaling > 0, inputs.scaling, 1.0)
        p_min, p_max = self._p_range * scaling if own.enforce_p else self._p_range
        q_min, q_max = self.q_range * scaling if own.enforce_q else self.q_range
        p_min, p_max = np.maximum(p_min, 0.0), np.where(inputs.scaling != 0, p_max, 0.0)

        reach = self.rating(inputs) * (limits.overload if limits.q_max is None else limits.q_max)
        power_factor = limits.min_power_factor
        q_per_p = np.full(len(reach), math.inf if power_factor is None else math.tan(math.acos(power_factor)))
        if not self.all_rated:
            largest_p, largest_q = self._largest(inputs)
            # Nothing is known of its inverter but that it gives the reactive power that the net states.
            keeps_q = self.has_no_rating & (largest_q > 0) & np.isinf(self.q_range).all(axis=0)
            q_min, q_max = (np.where(keeps_q, inputs.own_q, q) for q in (q_min, q_max))
            # A capacitor bank or a reactor is no inverter, and so not bound by the rules for one.
            compensator = self.has_no_rating & (largest_p == 0) & (largest_q > 0)
            reach[compensator], q_per_p[compensator] = self.rating(inputs)[compensator], math.inf
        reach *= inputs.scaling != 0
        q_min, q_max = (np.minimum(np.maximum(q, -reach), reach) for q in (q_min, q_max))
        return Offer.box(p_min, p_max, q_min, q_max)._replace(q_per_p=q_per_p)

    def _cuts(self, p_max: FloatArray, scaling: FloatArray) -> FloatArray:
        running, scaling = scaling != 0, np.where((scaling > 0) & self._site.sgen_limits.enforce_q, scaling, 1.0)
        cuts = np.zeros((2 * max(len(curve.p) + 1 for _, curve in self._curves), 3, len(p_max)))
        for sgens, curve in self._curves:
            lines = len(curve.p) + 1
            for first, side, values in ((0, 1.0, curve.q_max), (lines, -1.0, -curve.q_min)):
                slope, intercept = cuts_under(curve.p, values, p_max[sgens] / scaling[sgens])
                cut = -slope, np.full(slope.shape, side), intercept * scaling[sgens]
                cuts[first : first + lines, :, sgens] = np.stack(cut, axis=1)
        return cuts * running

    def setpoints(self, decision: Decision) -> list[Setpoint]:
        inputs, p, q = decision.moment.inputs, decision.p, decision.q
        running = inputs.scaling != 0
        rows, scaling = self._site.sgen_rows[running], inputs.scaling[running]
        return [
            Setpoint("sgen", "p_mw", rows, p[running] / scaling),
            Setpoint("sgen", "q_mvar", rows, q[running] / scaling),
        ]

    def settle(self, decision: Decision, true: Measurement) -> list[FloatArray]:
        self.foresee(decision.moment.inputs)
        return [true.p_mw, true.q_mvar, decision.moment.inputs.available, decision.ceiling]
