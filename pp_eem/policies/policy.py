"""What every policy provides. Only `plan` is needed."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, some
from pp_eem.common.jit import compiled
from pp_eem.devices.device import Device
from pp_eem.devices.fleet import Fleet
from pp_eem.devices.stretch import Stretch
from pp_eem.grid.measurement import Measurement
from pp_eem.grid.site import Site
from pp_eem.limits.table import LimitTable
from pp_eem.results.cause import Cause
from pp_eem.settings import Settings

LEAST_CURTAILED_SHARE = 1e-6
"""Of a slot's available power. Less is a solver's rounding, and no curtailment."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What a policy has decided for one or more slots. Its arrays but `bound` have a leading time axis."""

    stretch: Stretch
    """Those slots."""
    site: Site
    """With the positions of the changers in them."""
    limits: LimitTable
    p: FloatArray
    """The MW that each inverter is to feed in."""
    q: FloatArray
    ceiling: FloatArray
    """The most MW that each plant is allowed; `inf` for no limit."""
    vm_pred_pu: FloatArray
    cost_pred_per_hour: FloatArray
    bound: FloatArray
    """By row of `limits`. A slot in which a true quantity is beyond it gets a `Policy.review`."""
    needs_review: bool = False
    """Whether it gets one in any case."""
    invented_loss_mw: float = 0.0
    """The losses in the model that its own flows do not cause."""
    fairness_cost_per_hour: float = 0.0

    def part(self, start: int, stop: int) -> "Plan":
        """Return it for some of its slots."""
        if stop - start == self.stretch.slots:
            return self
        by_slot = {name: getattr(self, name)[start:stop] for name in _BY_SLOT}
        return replace(self, stretch=self.stretch.part(start, stop), **by_slot)


_BY_SLOT = ("p", "q", "ceiling", "vm_pred_pu", "cost_pred_per_hour")


class Observation(NamedTuple):
    """All that a policy gets to know of the true grid, after the slots of a plan. It has a leading time axis."""

    stretch: Stretch
    """With the true demand and available power."""
    y: FloatArray
    """The true quantities, by row of the plan's limits."""
    q: FloatArray
    """The true reactive power, by inverter."""


class Verdict(NamedTuple):
    """A slot's status, and why it is not simply optimal."""

    status: str = "optimal"
    findings: Mapping[str, str] = {}
    """What happened, in words, by its key in `ADVICE`. The first of each key in a run is a warning."""
    remark: str = ""
    """Worth recording, but no warning."""
    causes: Sequence[Cause] = ()
    """Of the curtailment."""


class NoPlan(Exception):
    """A policy found no setpoints, for the reason given. The slot counts as diverged."""


class Policy(ABC):
    """It decides slots, and learns from what is observed in them."""

    curtails_for: ClassVar[str] = "policy"
    """The `Cause` of what is curtailed, unless `review` knows better."""
    holds_limits: ClassVar[bool] = False
    """Whether it chooses its setpoints to hold the `bound` of its plans."""
    follows_voltage: ClassVar[bool] = False
    """Whether inverters react to their own voltage within a slot. A live net then asks `reacts_to`."""
    fleet: Fleet

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    def sets(self, device: type[Device]) -> bool:
        """Return whether it sets this kind of device."""
        return True

    def adopt(self, fleet: Fleet) -> None:
        """Work on this reading of the net from now on. Each element keeps what is remembered about it."""
        self.fleet = fleet

    def missing(self, step: Hashable) -> list[str]:
        """Return what its settings lack for this step, each with the remedy."""
        return []

    @abstractmethod
    def plan(self, stretch: Stretch) -> Plan:
        """Decide the first slot, or more. Nothing may be remembered yet, because a slot can be decided again."""

    def plan_of(self, stretch: Stretch, p: FloatArray, q: FloatArray) -> Plan:
        """Return the plan of these setpoints, by slot and inverter, with what the model expects of them."""
        fleet = self.fleet
        if fleet.limits_change:
            stretch = stretch.part(0, 1)
        p = p[: stretch.slots]
        q = q[: stretch.slots]
        vm_pu, p_grid_mw = fleet.model.expect(fleet.site, stretch.inputs, p, q)
        if not fleet.site.complete:
            p_grid_mw[:] = np.nan
        limits = fleet.limits_in(stretch.at(0))
        return Plan(
            stretch=stretch,
            site=fleet.site,
            limits=limits,
            p=p,
            q=q,
            ceiling=np.full(p.shape, np.inf),
            vm_pred_pu=vm_pu,
            cost_pred_per_hour=stretch.cost_per_hour(fleet.site.inverters, p_grid_mw, p),
            bound=limits.hard,
        )

    def reacts_to(self, plan: Plan, vm_pu: FloatArray) -> bool:
        """Return whether inverters would leave the plan at these true voltages. The slot is then planned again."""
        return False

    def learn(self, plan: Plan, observed: Observation) -> FloatArray:
        """Learn from the slots of a plan, once. Return each limit's multiplier after each, in money per hour."""
        return np.zeros(observed.y.shape)

    def learn_of_failure(self, stretch: Stretch) -> None:
        """Learn from one slot that was planned, but whose power flow has no solution."""
        return

    def review(self, plan: Plan, slot: int, true: Measurement, y: FloatArray) -> Verdict:
        """Return the verdict on one of a plan's slots that curtailed or passed its bound. `y` is that slot's."""
        is_curtailed = curtailed(plan.stretch.inputs.available[slot], true.p[slot], plan.site.inverters.is_plant)
        causes = [Cause(self.curtails_for)] if some(is_curtailed) else []
        return Verdict(remark=plan.limits.describe_broken(y, plan.limits.hard), causes=causes)

    def warnings(self) -> dict[str, str]:
        """Return what the results depend on, by a key that stays the same. Each is said once."""
        return {}

    def to_plain(self) -> dict[str, Any]:
        """Return what it remembers, as plain data, arrays and pandas objects. It is saved with a net."""
        return {}

    def restore(self, plain: Mapping[str, Any]) -> None:
        """Take back what `to_plain` gave. It comes before `adopt`."""
        return


@compiled
def curtailed(available: FloatArray, p: FloatArray, is_plant: BoolArray) -> BoolArray:
    """Return which plants give less than their available power, in one slot."""
    least = 1e-12
    for k, power in enumerate(available):
        if is_plant[k]:
            least += LEAST_CURTAILED_SHARE * abs(power)
    return (available - p > least) & is_plant
