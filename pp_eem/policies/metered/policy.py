"""A policy that plans on a wrong model, and sees the true grid only through its meters.

`errors.py` learns the model's error at each meter, and `speakers.py` passes it on to the limits without one. The fleet
adds it to every limited quantity, with a margin. So the policy inside needs to know nothing of this.

    margin = MULTIPLE * exp(GROWTH * misses) * spread + sure_multiple * the meter's doubt

As without foresight, the count of misses goes one up for each slot in which a metered limit is passed, and `risk` down
for every slot.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from pp_eem.common.arrays import FloatArray, first_known, follow, some
from pp_eem.common.layout import Layout
from pp_eem.devices.device import Device
from pp_eem.devices.fleet import Fleet
from pp_eem.devices.stretch import Stretch
from pp_eem.dispatch.known import KnownModel
from pp_eem.errors import named
from pp_eem.grid.measurement import Measurement
from pp_eem.limits.table import ModelError
from pp_eem.limits.voltage import VM_HIGH, VOLTAGES
from pp_eem.policies.metered.errors import Errors
from pp_eem.policies.metered.speakers import NOBODY, find_speakers, require_elements
from pp_eem.policies.outlook import GROWTH, MOST_CREDIT, MOST_MISSES
from pp_eem.policies.policy import Observation, Plan, Policy, Verdict
from pp_eem.policies.solved_plan import SolvedPlan
from pp_eem.settings.knowledge import Meters

MULTIPLE = 3.0
ROUNDING = 1e-9
"""A smaller error is none, so that a right model gives the very setpoints of the true one."""
LEAST_RISK = 1e-4
"""For the margin on a meter's error, which has no end at a risk of zero."""


class Metered(Policy):
    """It stands around a policy that solves its slots."""

    holds_limits = True

    def __init__(self, inner: Policy) -> None:
        super().__init__(inner.settings)
        self._inner = inner
        self._meters = inner.settings.meters or Meters()
        self._sure_multiple = -NormalDist().inv_cdf(np.clip(inner.settings.limits.risk, LEAST_RISK, 0.5))
        self._rows = Layout()
        self._errors = Errors(*np.empty((len(Errors._fields), 0)))
        self._misses = 0.0
        self._readings = 0
        """Their number so far. With the seed, it gives the next one's error."""

    def sets(self, device: type[Device]) -> bool:
        """As the policy inside does."""
        return self._inner.sets(device)

    def adopt(self, fleet: Fleet) -> None:
        """Let what is learnt follow each limit to its new row."""
        limits = fleet.limits
        site = fleet.model.known(fleet.site) if isinstance(fleet.model, KnownModel) else fleet.site
        require_elements(site, self._meters)
        self._speakers = find_speakers(site, limits, self._meters)
        self._inner.adopt(fleet)
        super().adopt(fleet)
        self._errors = Errors(*follow(np.array(self._errors), limits.layout.rows_in(self._rows), np.nan))
        self._rows = limits.layout
        self._has_meter = self._speakers.row == np.arange(limits.size)
        self._is_voltage = limits.is_of(VOLTAGES)
        self._idle_y = np.zeros(limits.size)
        for kind in VOLTAGES:
            self._idle_y[limits.rows_of(kind)] = kind.quantity(1.0)
        self._correct()

    def _correct(self) -> None:
        """Tell the fleet of the model's error, with the margins."""
        errors = self._errors
        multiple = MULTIPLE * np.exp(GROWTH * min(self._misses, MOST_MISSES))
        margin = self._for_each_row(multiple * errors.spread + self._sure_multiple * np.sqrt(errors.doubt))
        slope = self._for_each_row(errors.slope)
        offset = self._for_each_row(errors.offset) - slope * self._idle_y
        self._likely = ModelError(slope, offset)
        self.fleet.model_error = ModelError(slope, offset + margin)

    def _for_each_row(self, by_meter: FloatArray) -> FloatArray:
        speaker = self._speakers.row
        return np.where(speaker == NOBODY, 0.0, first_known(by_meter[speaker], 0.0))

    def missing(self, step: Hashable) -> list[str]:
        """As the policy inside does."""
        return self._inner.missing(step)

    def plan(self, stretch: Stretch) -> Plan:
        """Return the plan of the first slot, with the voltages that the corrected model expects."""
        plan = self._inner.plan(stretch.part(0, 1))
        rows = plan.limits.rows_of(VM_HIGH)
        likely = ModelError(*(part[rows] for part in self._likely)).added_to(plan.vm_pred_pu**2)
        return replace(plan, vm_pred_pu=np.sqrt(np.maximum(likely, 0.0)))

    def learn(self, plan: Plan, observed: Observation) -> FloatArray:
        """Read the meters. The policy inside learns from the estimate that they give, and from nothing else."""
        assert isinstance(plan, SolvedPlan)
        p, q = plan.p[0], observed.q[0]
        state = self.fleet.model.predict(self.fleet.model.grid(plan.site, observed.stretch.inputs.at(0)), p, q)
        modelled = plan.limits.as_modelled.values(state, p, q)
        reading = self._read(plan, observed.y[0])
        is_read = np.isfinite(reading - modelled)
        noise = np.where(self._is_voltage, (2 * self._meters.vm_error_pu) ** 2, 0.0)
        error = np.where(np.abs(reading - modelled) > ROUNDING, reading - modelled, 0.0)
        self._errors = self._errors.after(np.where(is_read, modelled - self._idle_y, 0.0), error, noise, is_read)
        self._correct()

        estimate = np.where(is_read & (noise == 0), reading, self._likely.added_to(modelled))
        y = np.where(self._speakers.is_inferred, estimate, observed.y[0])
        held = np.where(self._has_meter & ~plan.expected.unreachable, plan.terms.hard, np.inf)
        is_miss = some(plan.limits.is_broken(y, held))
        self._misses = min(max(self._misses + is_miss - self.settings.limits.risk, -MOST_CREDIT), 2 * MOST_MISSES)
        self._correct()
        return self._inner.learn(plan, observed._replace(y=y[None]))

    def _read(self, plan: Plan, y: FloatArray) -> FloatArray:
        """Return the rows that have a meter as it shows them, and NaN for the others."""
        reading = np.where(self._has_meter, y, np.nan)
        if self._meters.vm_error_pu:
            rng = np.random.default_rng([int(self._meters.seed), self._readings])
            error_pu = rng.normal(0.0, self._meters.vm_error_pu, len(plan.site.buses))
            for kind in VOLTAGES:
                rows = plan.limits.rows_of(kind)
                reading[rows] = kind.quantity(kind.value(reading[rows]) + error_pu)
        self._readings += 1
        return reading

    def learn_of_failure(self, stretch: Stretch) -> None:
        """As the policy inside does. The meters show nothing."""
        self._inner.learn_of_failure(stretch)

    def review(self, plan: Plan, slot: int, true: Measurement, y: FloatArray) -> Verdict:
        """As the policy inside does, on the true grid."""
        return self._inner.review(plan, slot, true, y)

    def warnings(self) -> dict[str, str]:
        """Name the buses for which no meter speaks."""
        found = self._inner.warnings()
        if len(unspoken := self._speakers.unspoken):
            found["unspoken"] = (
                f"No meter speaks for {named('bus', unspoken, 30)}, since none lies on most of the way there. "
                "Limits there hold only as far as known_net is right. Add a meter at the end of each such feeder."
            )
        return found

    def to_plain(self) -> dict[str, Any]:
        """Return what it has learnt too."""
        own = {"rows": self._rows.to_plain(), "errors": np.array(self._errors), "misses": self._misses}
        return {**self._inner.to_plain(), "meters": {**own, "readings": self._readings}}

    def restore(self, plain: Mapping[str, Any]) -> None:
        """Take back what `to_plain` gave."""
        self._inner.restore(plain)
        own = plain["meters"]
        self._rows = Layout(own["rows"])
        self._errors = Errors(*own["errors"])
        self._misses = own["misses"]
        self._readings = own["readings"]
