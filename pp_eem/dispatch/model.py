"""What a model of the grid provides. Limits, devices and policies know a model only through this and `SlotGrid`."""

from typing import Any, NamedTuple, Protocol

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.dispatch.free_slots import FreeSlots
from pp_eem.dispatch.problem import Penalties, SlotGrid, SlotProblem, Solution
from pp_eem.dispatch.quantities import Coefficients
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.site import Site


class Form(NamedTuple):
    """One quantity for each element of a table, as the model computes it."""

    coefficients: Coefficients
    sensitivity: FloatArray
    """By element: how much the quantity changes for each MW at the place where it is measured."""


class Forms(Protocol):
    """The quantities of a site that can be limited. An element that the model lacks gets no coefficients."""

    @property
    def first_inverter(self) -> int:
        """The block of the first inverter in `Coefficients`."""

    def squared_voltage(self, buses: IntArray) -> Form:
        """Return those of these rows of `net.bus`, in pu^2."""

    def squared_loading(self, table: str, limit: FloatArray) -> Form:
        """Return (loading / 100 %)^2 of the elements that have a `limit` on it. It is exact at that limit."""

    def active_import(self, ext_grids: IntArray) -> Form:
        """Return that of these rows of `net.ext_grid`, in MW."""

    def reactive_import(self, ext_grids: IntArray) -> Form:
        """Return that of these rows of `net.ext_grid`, in Mvar."""

    def output(self, device: str) -> Coefficients:
        """Return the active power that each of this device's inverters feeds in, in MW."""

    def squared_apparent_power(self, device: str) -> Coefficients:
        """Return that of each of this device's inverters, in MVA^2."""


class Expected(NamedTuple):
    """What a model expects of some slots. Each array has a leading time axis."""

    vm_pu: FloatArray
    """By bus; NaN for one that is not modelled."""
    p_grid_mw: FloatArray
    """What all slacks together feed in."""


class Model(Protocol):
    """One way to predict the grid and to solve the slot problem. A run has one, which may keep a warm start."""

    is_exact: bool
    """Whether its predictions are those of the AC power flow."""
    is_relaxed: bool
    """Whether a solution's state may differ from what `predict` gives for its setpoints."""

    def forms(self, site: Site) -> Forms:
        """Return the quantities of this site."""

    def grid(self, site: Site, inputs: Inputs) -> SlotGrid:
        """Return the site under one slot's inputs."""

    def predict(self, grid: Any, p: FloatArray, q: FloatArray) -> FloatArray:
        """Return the state that it expects of these setpoints, on a grid that it has made."""

    def expect(self, site: Site, inputs: Inputs, p: FloatArray, q: FloatArray) -> Expected:
        """As `predict`, for some slots at once. All arrays have a leading time axis."""

    def solve(self, problem: SlotProblem[Any], penalties: Penalties) -> Solution:
        """Return the optimum of a normalised problem on a grid that it has made, or raise `SolverFailure`."""

    def solve_free(self, slots: FreeSlots) -> FloatArray:
        """Return the reactive power of the first slots that are free, by slot and inverter. It may return none."""
