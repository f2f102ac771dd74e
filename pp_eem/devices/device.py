"""What every kind of device provides. It must set `name`, `table` and `logs`, and write `__init__` and `advance`."""

from abc import ABC, abstractmethod
from collections.abc import Container, Hashable, Mapping
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.common.sums import State
from pp_eem.devices.choice import Claim, Wanted
from pp_eem.devices.stretch import Moment, Stretch
from pp_eem.dispatch.capability import Offer
from pp_eem.dispatch.model import Forms
from pp_eem.dispatch.priorities import Problem
from pp_eem.dispatch.problem import Queues, Stores
from pp_eem.errors import SettingsError, named
from pp_eem.grid.changers import Changers
from pp_eem.grid.inputs import Column, Inputs
from pp_eem.grid.inverters import InverterGroup, feed_in_sign
from pp_eem.grid.measurement import Measurement
from pp_eem.grid.site import Site
from pp_eem.limits.kind import Kind, Logged, Rows
from pp_eem.limits.table import LimitTable
from pp_eem.settings import Prices, Settings


class Setpoint(NamedTuple):
    """Values for some rows of a column of the net."""

    table: str
    column: str
    rows: IntArray
    values: FloatArray


class Record(NamedTuple):
    """Some slots that have been run."""

    stretch: Stretch
    site: Site
    """With the positions that the changers had."""
    ceiling: FloatArray
    """The most MW that each inverter was allowed, by slot; `inf` for no limit."""
    true: Measurement


class Finished(NamedTuple):
    """What a summary knows of a run beside the tally."""

    steps: pd.Index
    slot: pd.Timedelta
    prices: Prices
    elements: Mapping[str, pd.DataFrame]
    """The tables that the devices have `described`."""
    own: pd.Index
    """The elements of the device that is asked."""


class Device(ABC):
    """The elements of one pandapower table that the controller sets or follows.

    A device reads the net once, in `__init__`. When the net changes, a new one is made, and each element's `state` is
    carried over to it. Deciding a slot does not move that state on, so a slot can be decided again.
    """

    name: ClassVar[str]
    """Its key in a saved controller, and among the site's inverters."""
    table: ClassVar[str]
    argument: ClassVar[str] = ""
    """The field of `Settings` that names its elements. Without one, the device is in every run."""
    logs: ClassVar[tuple[str, ...]]
    """The tables of `Results` that it fills, with a column for each element."""
    kinds: ClassVar[tuple[Kind, ...]] = ()
    """Its own kinds of limit."""
    sets: ClassVar[tuple[str, ...]] = ()
    """The columns of its table that it sets, and which no other controller may."""
    reads: ClassVar[tuple[str, ...]] = ()
    """Columns that `__init__` reads, beside those of the power flow. A change in them makes a new device."""
    state_columns: ClassVar[tuple[str, ...]] = ()
    """Entries of `state` that stand in the net too, in columns of the same names."""
    is_plant: ClassVar[bool] = False
    """See `InverterGroup`. A profile of a plant's `p_mw` is its available power, and so no rival."""
    has_wish: ClassVar[bool] = False
    """See `InverterGroup`. A profile of its power is no rival either."""
    is_input_without_control: ClassVar[bool] = False
    """Whether it is left out, and not even logged, under a policy that does not set it."""
    changes_with_time: ClassVar[bool] = False
    """Whether its state would move on in a break between steps."""

    elements: pd.Index
    inverters: InverterGroup | None = None
    changers: Changers | None = None
    """Its `name` is then that of the table of their positions in `Results`."""
    limits_change = False
    """Whether `update_limits` may change the values of its limits."""
    plans_ahead = 0
    """For how many coming slots `learn_forecast` is called."""

    def __init__(self, net: pandapowerNet, site: Site, settings: Settings, claims: Mapping[int, Claim]) -> None:
        """Choose its `elements` and read them, or raise an `EEMError`. `claims` are those that others set."""
        self.settings = settings
        self._claims = claims
        self.site = site
        """After `__init__`, it has the inverters of all devices."""
        self.state: dict[str, FloatArray] = {}
        """It is saved with a net. The last axis of each array follows `elements`."""
        self.ignored: dict[str, str] = {}
        """What the net says and it does not take into account, in words, by a key that stays the same."""
        self.left_out = ""
        """The warning on the elements that "all" has not taken."""

    @classmethod
    def wanted(cls, settings: Settings) -> Wanted:
        """Return the elements that the user asks for."""
        return getattr(settings, cls.argument) if cls.argument else "all"

    @classmethod
    def is_asked_for(cls, settings: Settings) -> bool:
        """Return whether the run has such a device. It may still turn out to have no elements."""
        return bool(cls.wanted(settings))

    # Before a slot

    def limits(self, forms: Forms) -> dict[Kind, Rows]:
        """Return its rows of the table of limits. Those of a kind that the grid has too take their place."""
        return {}

    def update_limits(self, limits: LimitTable, moment: Moment) -> LimitTable:
        """Return the table for this slot, where its rows depend on its state."""
        return limits

    def missing(self, step: Hashable) -> list[str]:
        """Return what its settings lack for this step, each with the remedy."""
        return []

    def standing_offer(self, stretch: Stretch) -> Offer | None:
        """Return an offer that holds in all these slots up to the available power, and has no cost of its own.

        Only plants without a memory have one. While all devices have one, slots may be decided many at once.
        """
        return None

    def read_state(self, column: Column) -> None:
        """Take its `state_columns` from a live net, in which the user may have changed them."""
        return

    # After a slot

    @abstractmethod
    def advance(self, record: Record) -> dict[str, FloatArray]:
        """Move its state on through these slots. Return their rows of each table in `logs`."""

    def learn(self, moment: Moment, problem: Problem, q: FloatArray) -> None:
        """Learn from a slot as it was observed: its problem, and the reactive power of all inverters."""
        return

    def learn_forecast(self, moment: Moment, problem: Problem, q: FloatArray) -> None:
        """As `learn`, for a coming slot as the user's forecast has it. Slots come once each, and in order."""
        return

    # In hindsight

    def foresee(self, inputs: Inputs) -> None:
        """Take note of a whole run's inputs before its first slot."""
        return

    def across_slots(self, run: Stretch) -> Stores | Queues | None:
        """Return what ties the slots of a whole run together, if it has such a thing."""
        return None

    # For the user

    def warnings(self, said: Container[str]) -> dict[str, str]:
        """Return what the results depend on, by a key that stays the same. Those `said` may be left out."""
        return {}

    def unfinished(self) -> str:
        """Return the warning on what it leaves undone if the run ends now; empty if there is nothing."""
        return ""

    def notes(self, net: pandapowerNet) -> list[str]:
        """Return what `check` says of it."""
        return []

    def assumptions(self, moment: Moment) -> dict[str, pd.DataFrame]:
        """Return its tables of `Check`, by their names."""
        return {}

    @classmethod
    def tally(cls, state: State, block: Logged) -> State:
        """Return the state with one more block of slots. All devices share it, and it is saved with the results."""
        return state

    @classmethod
    def figures(cls, state: State, run: Finished) -> dict[str, float]:
        """Return its rows of the summary, from the `tally`. Where devices give the same row, the largest counts."""
        return {}

    @classmethod
    def verdicts(cls, state: State, run: Finished) -> dict[str, list[str]]:
        """Return its own verdicts of the summary, each with the phrases that make it False."""
        return {}

    def described(self, limits: LimitTable) -> dict[str, pd.DataFrame]:
        """Return its tables of `Results` that have a row for each element, by their names."""
        return {}


class InverterDevice(Device):
    """A device whose elements are inverters of the slot problem.

    It sets `p_log` and `q_log` too, calls `control` in its `__init__`, and writes `offer`. `advance` is there.
    """

    p_log: ClassVar[str]
    """The table in `logs` that has its true active power, with pandapower's sign for its table."""
    q_log: ClassVar[str]
    sets: ClassVar[tuple[str, ...]] = ("p_mw", "q_mvar")
    is_input_without_control = True
    inverters: InverterGroup

    def control(self, elements: pd.Index, wear: float = 0.0) -> None:
        """Make these its elements, unless another sets one. `wear` is money for each MWh that one of them feeds in."""
        place = self.site.placements[self.table]
        rows = place.labels.get_indexer(elements)
        if len(unknown := elements[rows < 0]):
            raise ValueError(f"the device {self.name!r} names {named(self.table, unknown)}, which the net lacks.")
        if claimed := [label for label in self._claims if label in elements]:
            fault = self._claims[claimed[0]].fault("power", self.argument or self.name)
            raise SettingsError(f"{self.table} {claimed[0]} cannot be controlled: {fault}.")
        bus = place.bus[rows]
        live = place.live[rows] & (self.site.bus_node[bus] >= 0)
        self.elements = elements
        self.inverters = InverterGroup(self.table, elements, rows, bus, live, self.is_plant, wear, self.has_wish)

    @property
    def its(self) -> slice:
        """Its part of an array by inverter."""
        return self.site.inverters.of[self.name]

    @abstractmethod
    def offer(self, moment: Moment) -> Offer:
        """Return the bounds and the costs of its inverters in this slot. Power counts as it is fed in."""

    def setpoints(self, p: FloatArray, q: FloatArray, inputs: Inputs) -> list[Setpoint]:
        """Return what to write to the net, so that its inverters feed in p and q in the slot of these inputs."""
        scaling = inputs.scaling[self.its]
        rows = self.inverters.rows
        if self.is_plant:  # one that is not running keeps the user's values
            running = scaling != 0
            rows, p, q, scaling = (values[running] for values in (rows, p, q, scaling))  # type: ignore[assignment]
        divisor = feed_in_sign(self.table) * np.where(scaling == 0, 1.0, scaling)
        # Adding zero turns -0.0 into 0.0.
        return [
            Setpoint(self.table, "p_mw", rows, p / divisor + 0.0),
            Setpoint(self.table, "q_mvar", rows, q / divisor + 0.0),
        ]

    def advance(self, record: Record) -> dict[str, FloatArray]:
        """Return its true power in these slots."""
        sign = feed_in_sign(self.table)
        return {
            self.p_log: sign * record.true.p[:, self.its] + 0.0,
            self.q_log: sign * record.true.q[:, self.its] + 0.0,
        }
