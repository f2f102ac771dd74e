"""One volt-var curve for all plants, with volt-watt where that is not enough.

For a few widths of the ramp, a bisection finds the highest start at which the worst slots keep the band. Of these
curves, the cheapest on a sample of all slots wins. It is then tried on each slot that is at risk, and those in which it
fails join the worst ones.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pp_eem.common import interrupts
from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.devices.stretch import Stretch
from pp_eem.limits.voltage import VM_HIGH, VM_LOW
from pp_eem.planning.uncontrolled import PART_VALUES
from pp_eem.policies.curves.curves import Curves
from pp_eem.policies.curves.followers import Followers

# Settings count in thousandths of a pu. Their ranges are those of IEEE 1547-2018.
UNIT_PU = 0.001
VM2_RANGE = (920, 1050)
VM3_RANGE = (950, 1080)
WIDEST_DEAD_BAND = 60
WIDTH_RANGE = (20, 100)
WATT_START = 1050
WATT_END = 1100
WATT_WIDTHS = (10, 20, 40)

WIDER_BY = (0, 2, 5, 10, 20, 40)
"""The widths that are tried, beyond the narrowest stable one."""
VM3_BESIDE_WATT = (980, 1000, 1020, 1040)
MOST_GAIN = 0.95
"""Of the loop. Above one, inverters that update without damping swing more and more."""
WORST_SLOTS = 20
"""On each side of the band, beside each bus's own worst."""
NEAR_SLOTS = 500
"""So many on each side are at risk, even if they keep the band without control."""
SAMPLE_SLOTS = 250
MOST_ROUNDS = 4
EXCESS_DIGITS = 4


class Shape(NamedTuple):
    """A common curve. A ramp without a start is left out."""

    width: int
    vm2: int | None = None
    vm3: int | None = None
    watt_start: int | None = None
    watt_width: int = 0

    def within(self, reach: Curves) -> Curves:
        """Return it for plants whose `q1` and `q4` are the most that they can give."""
        vm3 = max(self.vm2 or 1000, VM3_RANGE[0]) if self.vm3 is None else self.vm3
        vm2 = int(np.clip(self.vm2 or VM2_RANGE[1], vm3 - WIDEST_DEAD_BAND, vm3))
        watt_start = np.nan if self.watt_start is None else self.watt_start
        points = np.array([vm2 - self.width, vm2, vm3, vm3 + self.width, watt_start, watt_start + self.watt_width])
        names = ("vm1_pu", "vm2_pu", "vm3_pu", "vm4_pu", "watt_start_pu", "watt_end_pu")
        return reach._replace(
            q1=np.where(self.vm2 is None, 0.0, reach.q1),
            q4=np.where(self.vm3 is None, 0.0, reach.q4),
            **dict(zip(names, (points * UNIT_PU).round(3), strict=True)),
        )


class Fit(NamedTuple):
    """The curves, and the gain of their loop."""

    curves: Curves
    gain: float


Read = Callable[[IntArray], Stretch]
"""It gives the slots at these positions of the run."""


def fit(plants: Followers, read: Read, slots: int) -> Fit:
    """Return the best curve found. The `q1` and `q4` of the plants' curves are the most that they can give."""
    grid = _Grid(plants, read)
    worst, at_risk, sample = grid.survey(slots)
    for _ in range(MOST_ROUNDS):
        search = _Search(grid, read(worst), read(sample))
        shape = search.best()
        excess = np.concatenate([grid.excess(shape, part).max(axis=0) for _, part in grid.parts(at_risk)])
        failed = np.flatnonzero(excess > max(search.excess(shape).max(), 0.0) + 1e-6)
        if not len(failed):
            break
        worst = np.union1d(worst, at_risk[failed[np.argsort(excess[failed])[-WORST_SLOTS:]]])
    return Fit(shape.within(plants.curves), search.gain(shape))


class _Grid:
    """What a shape does in some slots. The band is the tighter of the average and the hard one."""

    def __init__(self, plants: Followers, read: Read) -> None:
        self.plants = plants
        self._read = read
        high, low = (plants.fleet.limits.parts[kind] for kind in (VM_HIGH, VM_LOW))
        self._high_pu = np.fmin(high.average, high.hard)
        self._low_pu = np.fmax(low.average, low.hard)

    def parts(self, slots: IntArray) -> Iterator[tuple[IntArray, Stretch]]:
        length = max(PART_VALUES // 4 // len(self._high_pu), 1)
        for start in range(0, len(slots), length):
            yield slots[start : start + length], self._read(slots[start : start + length])

    def survey(self, slots: int) -> tuple[IntArray, IntArray, IntArray]:
        """Return the worst slots without control, those at risk, and a sample of all."""
        fleet = self.plants.fleet
        by_slot = np.empty((2, slots))
        by_bus = np.full((2, len(self._high_pu)), -np.inf)
        slot_of_bus = np.zeros(by_bus.shape, dtype=int)
        for part, stretch in self.parts(np.arange(slots)):
            excess = self._by_bus(*fleet.model.expect(fleet.site, stretch.inputs, *stretch.inputs.uncontrolled))
            by_slot[:, part] = excess.max(axis=2)
            slot_of_bus = np.where(excess.max(axis=1) > by_bus, part[excess.argmax(axis=1)], slot_of_bus)
            by_bus = np.maximum(by_bus, excess.max(axis=1))
        in_order = np.argsort(-by_slot, axis=1, kind="stable")
        worst = np.union1d(in_order[:, :WORST_SLOTS], slot_of_bus)
        at_risk = np.union1d(in_order[:, :NEAR_SLOTS], np.flatnonzero(by_slot.max(axis=0) > 0))
        stride = max(slots // SAMPLE_SLOTS, 1)
        return worst, at_risk, np.sort(in_order[0, stride // 2 :: stride])

    def _by_bus(self, vm_pu: FloatArray, p_grid_mw: FloatArray) -> FloatArray:
        """Return how far the upper and the lower limits are passed. Without a solution, that is 1 pu."""
        interrupts.release()
        excess = np.nan_to_num([vm_pu - self._high_pu, self._low_pu - vm_pu], nan=-np.inf, neginf=-np.inf)
        excess[:, np.isnan(p_grid_mw)] = 1.0
        return excess

    def following(self, shape: Shape) -> Followers:
        return self.plants._replace(curves=shape.within(self.plants.curves))

    def _at_rest(self, shape: Shape, stretch: Stretch) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the voltages, the import, and the inverters' active power."""
        plants = self.following(shape)
        followed_pu, is_found = plants.settle(stretch.inputs)
        p, q = plants.powers(stretch.inputs, followed_pu)
        vm_pu, p_grid_mw = plants.fleet.model.expect(plants.fleet.site, stretch.inputs, p, q)
        return vm_pu, np.where(is_found, p_grid_mw, np.nan), p

    def excess(self, shape: Shape, stretch: Stretch) -> FloatArray:
        """Return how far each slot passes an upper limit, and a lower one, in pu."""
        vm_pu, p_grid_mw, _ = self._at_rest(shape, stretch)
        return self._by_bus(vm_pu, p_grid_mw).max(axis=2)

    def cost(self, shape: Shape, stretch: Stretch) -> float:
        _, p_grid_mw, p = self._at_rest(shape, stretch)
        return float(np.nansum(stretch.cost_per_hour(self.plants.fleet.site.inverters, p_grid_mw, p)))


class _Search:
    """The search on one choice of worst slots."""

    def __init__(self, grid: _Grid, worst: Stretch, sample: Stretch) -> None:
        self._grid = grid
        self._worst = worst
        self._sample = sample
        self._known: dict[Shape, FloatArray] = {}

    def best(self) -> Shape:
        narrowest = self._narrowest()
        widths = sorted({min(narrowest + more, WIDTH_RANGE[1]) for more in WIDER_BY})
        shapes = [self._with_ramps(Shape(width)) for width in widths]
        if min(self.excess(shape)[0] for shape in shapes) > 0:
            starts = (None, *VM3_BESIDE_WATT) if self._grid.plants.curves.q4.any() else (None,)
            strongest = min(shapes, key=self._rank)
            beside = [strongest, *(strongest._replace(vm3=start) for start in starts)]
            shapes += [self._with_watt(shape, width) for shape in beside for width in WATT_WIDTHS]
        return min(dict.fromkeys(shapes), key=self._rank)

    def excess(self, shape: Shape) -> FloatArray:
        """Return how far the worst slots pass an upper limit, and a lower one, in pu."""
        if shape not in self._known:
            self._known[shape] = self._grid.excess(shape, self._worst).max(axis=1)
        return self._known[shape]

    def _rank(self, shape: Shape) -> tuple[float, ...]:
        excess = np.maximum(self.excess(shape), 0.0).sum()
        is_unstable = self.gain(shape) > MOST_GAIN
        return excess > 0, round(excess, EXCESS_DIGITS), is_unstable, self._grid.cost(shape, self._sample)

    def _with_ramps(self, shape: Shape) -> Shape:
        """Return it with the ramps that it needs, each as far out as keeps its own side of the band."""
        reach = self._grid.plants.curves
        for _ in range(2):  # each ramp may press on the other side
            if self.excess(shape)[0] > 0 and reach.q4.any():
                shape = self._weakest(shape, "vm3", *VM3_RANGE, side=0)
            if self.excess(shape)[1] > 0 and reach.q1.any():
                shape = self._weakest(shape, "vm2", *VM2_RANGE[::-1], side=1)
        return shape

    def _with_watt(self, shape: Shape, width: int) -> Shape:
        return self._weakest(shape._replace(watt_width=width), "watt_start", WATT_START, WATT_END - width, side=0)

    def _weakest(self, shape: Shape, setting: str, strong: int, weak: int, side: int) -> Shape:
        """Return it with the weakest setting that keeps this side, or else does as well as the strongest."""

        def at(value: int) -> Shape:
            return shape._replace(**{setting: value})  # type: ignore[arg-type]

        allowed = max(self.excess(at(strong))[side], 0.0) * (1 + 1e-3)
        if self.excess(at(weak))[side] <= allowed:
            return at(weak)
        while abs(weak - strong) > 1:
            middle = (strong + weak) // 2
            strong, weak = (middle, weak) if self.excess(at(middle))[side] <= allowed else (strong, middle)
        return at(strong)

    def _narrowest(self) -> int:
        """Return the narrowest ramp that is stable. The gain falls in proportion as a ramp widens."""
        least, most = WIDTH_RANGE
        gain = self._gain_on_ramps(Shape(most, vm2=1000, vm3=1000))
        return int(np.clip(np.ceil(most * gain / MOST_GAIN), least, most))

    def gain(self, shape: Shape) -> float:
        """Return the most that a small error grows in one update: on the volt-var ramps, and at rest."""
        plants = self._grid.following(shape)
        followed_pu, _ = plants.settle(self._worst.inputs)
        return max(self._gain_on_ramps(shape), plants.gain(self._worst.inputs, followed_pu))

    def _gain_on_ramps(self, shape: Shape) -> float:
        """Return it with all plants near the start of one ramp."""
        plants = self._grid.following(shape._replace(watt_start=None))
        size = (self._worst.slots, len(plants.inverters))
        starts_pu = (plants.curves.vm2_pu - UNIT_PU, plants.curves.vm3_pu + UNIT_PU)
        return max(plants.gain(self._worst.inputs, np.full(size, start_pu)) for start_pu in starts_pu)
