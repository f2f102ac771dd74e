"""The `Model` of an unbalanced grid, and its quantities."""

from typing import Any

import numpy as np

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.dispatch.balanced_model import BalancedForms
from pp_eem.dispatch.free_slots import FreeSlots
from pp_eem.dispatch.model import Expected, Form
from pp_eem.dispatch.phases.grid import PhaseGrid
from pp_eem.dispatch.phases.rounds import Start, solve_in_rounds
from pp_eem.dispatch.problem import Penalties, SlotProblem, Solution
from pp_eem.dispatch.quantities import WIDTH, Coefficients
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.site import Site


class PhaseForms(BalancedForms):
    """The `Forms` on the state of `grid/phases.py`. Sensitivities are only rough, and so stay the balanced ones."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        assert site.phases is not None
        self._phases = site.phases

    def _modelled(self, buses: IntArray) -> tuple[IntArray, IntArray]:
        """Return those that are energised, and their nodes."""
        buses = buses[self._phases.bus_node[buses] >= 0]
        return buses, self._phases.bus_node[buses]

    def squared_voltage(self, buses: IntArray) -> Form:
        """Return those of each phase of these rows of `net.bus`, in pu^2."""
        modelled, node = self._modelled(buses)
        forms = [Coefficients.picking(3 * modelled + phase, node, phase) for phase in range(3)]
        return Form(Coefficients.joined(forms), np.repeat(super().squared_voltage(buses).sensitivity, 3))

    def squared_unbalance(self, buses: IntArray, limit: float) -> Form:
        """Return |V2 / V1|^2 of these rows of `net.bus`. It is exact at this limit on it."""
        modelled, node = self._modelled(buses)
        on_state = np.tile([-limit, 1.0, 0.0, 0.0], (len(node), 1))
        forms = Coefficients(modelled, self._phases.nodes + node, on_state, np.full(len(node), limit))
        return Form(forms, np.sqrt(limit) * super().squared_voltage(buses).sensitivity)

    def squared_loading(self, table: str, limit: FloatArray) -> Form:
        """Return (loading / 100 %)^2, with a form for each phase and end of the elements that have a `limit`."""
        element = self._phases.end_element - self._site.rated.of[table].start
        ends = np.flatnonzero(np.isin(element, np.flatnonzero(np.isfinite(limit))))
        forms = [Coefficients.picking(element[ends], self._phases.first_end + ends, phase) for phase in range(3)]
        return Form(Coefficients.joined(forms), super().squared_loading(table, limit).sensitivity)

    def _import(self, ext_grids: IntArray, column: int) -> Form:
        root = self._site.ext_grid_root
        live = ext_grids[root[ext_grids] >= 0]
        on_state = self._phases.on_import if column == 0 else np.eye(WIDTH)[[column] * len(self._site.slacks)]
        forms = Coefficients(live, self._phases.first_slack + root[live], on_state[root[live]], np.zeros(len(live)))
        return Form(forms, np.ones(len(root)))

    @property
    def first_inverter(self) -> int:
        """The block of the first inverter in `Coefficients`."""
        return self._phases.blocks


class PhaseModel:
    """See `Model`. It takes plants alone, with foresight and without overload; the settings refuse all else."""

    is_exact = True
    is_relaxed = False

    def __init__(self) -> None:
        self._start: Start | None = None
        """It only saves rounds, so it is not saved with a net."""

    def forms(self, site: Site) -> PhaseForms:
        """Return the quantities of this site."""
        return PhaseForms(site)

    def grid(self, site: Site, inputs: Inputs) -> Any:
        """Return the site under one slot's inputs."""
        return PhaseGrid.of(site, inputs)

    def predict(self, grid: PhaseGrid, p: FloatArray, q: FloatArray) -> FloatArray:
        """Return the state of the power flow."""
        return grid.power_flow(p, q)

    def expect(self, site: Site, inputs: Inputs, p: FloatArray, q: FloatArray) -> Expected:
        """Return what it expects of these setpoints in some slots."""
        expected = Expected(np.empty((len(p), len(site.points))), np.empty(len(p)))
        for slot in range(len(p)):
            grid = PhaseGrid.of(site, inputs.at(slot))
            state = grid.power_flow(p[slot], q[slot])
            expected.vm_pu[slot] = grid.voltages(state)
            expected.p_grid_mw[slot] = grid.import_mw(p[slot], state)
        return expected

    def solve(self, problem: SlotProblem[Any], penalties: Penalties) -> Solution:
        """Return a local optimum of a normalised problem, or raise `SolverFailure`."""
        start, self._start = self._start, None
        solution, self._start = solve_in_rounds(problem, penalties, start)
        return solution

    def solve_free(self, slots: FreeSlots) -> FloatArray:
        """Return no slots, so that they are solved one by one."""
        return np.empty((0, len(slots.site.inverters)))
