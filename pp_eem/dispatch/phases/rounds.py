"""Sequential quadratic programming on the setpoints x = (p, q), with the exact curvature of the power flow."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pp_eem.common.arrays import FloatArray, total_by
from pp_eem.dispatch.phases.grid import Flow, PhaseGrid
from pp_eem.dispatch.phases.kinks import Cut, Kinks, Tier
from pp_eem.dispatch.phases.slopes import Slopes
from pp_eem.dispatch.phases.step import LARGEST_COST, Rows, best_step, inverter_rows, surplus_rows
from pp_eem.dispatch.problem import Penalties, SlotProblem, Solution, SolverFailure
from pp_eem.dispatch.quantities import WIDTH, Terms

FREE_ROUNDS = 12
"""After these, each step is at most half as long as the last, so that the search ends."""
MOST_ROUNDS = 40
MOST_PROGRAMS = 30
"""In one round, as cuts are added."""
MOST_HALVINGS = 8
"""Of a step that the grid cannot carry."""
LEAST_CURVATURE = 1e-6
LAST_GAIN = 1e-6
LAST_ERROR = 1e-6
"""The search ends with a step that gains no more than that, and whose result was foreseen as well as this."""
IN_USE = 1e-8
"""A cut with a smaller multiplier is dropped."""


class Start(NamedTuple):
    """What one search hands to the next."""

    curtailed: FloatArray
    """By inverter, the share of its range of p."""
    q_mvar: FloatArray
    cuts: list[Cut]
    on_forms: FloatArray
    """The multipliers of the kinks, like those of the circles in `on_circles`."""
    on_circles: FloatArray


def solve_in_rounds(problem: SlotProblem[Any], penalties: Penalties, start: Start | None) -> tuple[Solution, Start]:
    """Return a local optimum of a normalised problem, or raise `SolverFailure`."""
    search = _Search(problem, penalties, start)
    radius = np.inf
    last = np.zeros(len(search.x))
    for count in range(MOST_ROUNDS):
        step, is_last = search.round(radius)
        if is_last:
            return search.solution, search.start
        length = np.abs(step).max()
        swings = count > 1 and step @ last < 0 and length > np.abs(last).max() / 2
        if swings or count >= FREE_ROUNDS:
            radius = length / 2
        last = step
    raise SolverFailure("the search by phase does not converge")


class _Search:
    """Its forms are those of the grid's quantities. The inverters' own limits are in the capability."""

    def __init__(self, problem: SlotProblem[Any], penalties: Penalties, start: Start | None) -> None:
        self._problem = problem
        grid: PhaseGrid = problem.grid
        quantities = problem.quantities
        forms = quantities.coefficients
        own = np.flatnonzero(quantities.weight[forms.quantity] > 0)
        on_state = forms.on_state[own] / grid.state_units(grid.base_mva)
        form, column = np.nonzero(on_state)
        entry = WIDTH * forms.block[own][form] + column
        self._on_entries = sp.csr_matrix((on_state[form, column], (form, entry)), (len(own), len(grid.on_real)))
        self._offset = forms.offset[own]
        self._quantity = forms.quantity[own]
        self._terms = terms = Terms(*(part[self._quantity] for part in problem.terms))
        weight = quantities.weight[self._quantity]
        tiers = [
            Tier(terms.bound, penalties.bound * weight),
            Tier(terms.hard, penalties.hard * weight),
            Tier(terms.threshold, terms.linear_penalty),
        ]
        self._kinks = Kinks(tiers, WIDTH * quantities.kind[self._quantity] + (on_state != 0).argmax(axis=1))

        # The losses are the import and all that is fed in.
        on_import = np.zeros((grid.phases.blocks, WIDTH))
        on_import[grid.phases.first_slack :] = grid.phases.on_import
        self._on_import = on_import.ravel() * problem.loss_price / grid.base_mva
        on_p = problem.loss_price * grid.reaches_grid - problem.grid_price - problem.premium
        self._on_x = np.concatenate([on_p, np.zeros(len(on_p))])
        self._extra_price = np.append(self._kinks.price, np.full(len(problem.customer_load), problem.feed_in_price))

        nothing = np.zeros(len(on_p))
        if start is None or (len(start.q_mvar), len(start.on_forms)) != (len(on_p), len(own)):
            start = Start(nothing, nothing, [], np.zeros(len(own)), nothing)
        self._cuts, self._on_forms, self._on_circles = start.cuts, start.on_forms, start.on_circles
        self._begin(start)

    def _begin(self, start: Start) -> None:
        """Start where the last search ended, or else with less and less power."""
        c = self._problem.capability
        q = start.q_mvar / self._problem.grid.base_mva
        for curtailed, share_of_q in ((start.curtailed, 1.0), (0.0, 0.0), (0.5, 0.0), (1.0, 0.0)):
            if self._move(np.concatenate([c.p_max - curtailed * (c.p_max - c.p_min), share_of_q * q])):
                return
        raise SolverFailure("the feeder cannot carry this slot's power")

    def _move(self, x: FloatArray) -> bool:
        """Go to the nearest setpoints that the inverters can take, if the grid can carry them."""
        p, q = self._problem.capability.nearest(*x.reshape(2, -1))
        flow = self._problem.grid.flow(p, q)
        if np.isnan(flow.entries[0]):
            return False
        self.x: FloatArray = np.concatenate([p, q])
        self._flow: Flow = flow
        self._forms: FloatArray = self._on_entries @ flow.entries + self._offset
        return True

    @property
    def _over(self) -> FloatArray:
        """How far each form is above the threshold of its quadratic penalty."""
        terms = self._terms
        return np.where(terms.quadratic_penalty > 0, np.maximum(self._forms - terms.threshold, 0.0), 0.0)

    def round(self, radius: float) -> tuple[FloatArray, bool]:
        """Take one step of at most this length. Return it, and whether it is the last that is needed."""
        slopes = Slopes(self._problem.grid, self._flow)
        on_forms = self._terms.price + self._terms.quadratic_penalty * self._over
        gradient = self._on_x + slopes.gradient(self._on_import + on_forms @ self._on_entries)
        hessian = self._curvature(slopes, on_forms + self._on_forms)
        step, foreseen = self._step(slopes, hessian, gradient, radius)

        before = self.x
        if not any(self._move(before + step / 2**halvings) for halvings in range(MOST_HALVINGS)):
            raise SolverFailure("the feeder cannot carry this slot's power")
        error = np.maximum(self._kinks.excess(self._forms), 0.0) - np.maximum(self._kinks.excess(foreseen), 0.0)
        at_stake = max(self._on_forms.sum() / LARGEST_COST, 1.0)
        return step, bool(step @ hessian @ step < LAST_GAIN * at_stake and error.max(initial=0.0) < LAST_ERROR)

    def _curvature(self, slopes: Slopes, on_forms: FloatArray) -> FloatArray:
        """Return the Lagrangian's, with its negative eigenvalues mirrored."""
        hessian = slopes.hessian(self._on_import + on_forms @ self._on_entries)
        hessian += np.diag(np.tile(self._on_circles / self._problem.capability.s_max, 2))
        if len(over := np.flatnonzero(self._over)):
            gradients = slopes.gradients(self._on_entries[over])
            hessian += (gradients.T * self._terms.quadratic_penalty[over]) @ gradients
        c = self._problem.capability
        is_free = np.concatenate([c.p_min < c.p_max, c.q_min < c.q_max])
        hessian = hessian * np.outer(is_free, is_free) + LEAST_CURVATURE * np.eye(len(is_free))
        with contextlib.suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(hessian)  # the quickest proof that it has none
            return hessian  # type: ignore[no-any-return]
        values, vectors = np.linalg.eigh(hessian)
        return (vectors * np.maximum(np.abs(values), LEAST_CURVATURE)) @ vectors.T  # type: ignore[no-any-return]

    def _step(
        self, slopes: Slopes, hessian: FloatArray, gradient: FloatArray, radius: float
    ) -> tuple[FloatArray, FloatArray]:
        """Return the best one, and the forms that it is foreseen to give. Keep its multipliers and its cuts."""
        c = self._problem.capability
        kinks = self._kinks
        groups = len(kinks.price)
        low = np.maximum(np.concatenate([c.p_min, c.q_min]) - self.x, -radius)
        high = np.minimum(np.concatenate([c.p_max, c.q_max]) - self.x, radius)
        of_inverters, circles = inverter_rows(c, self.x)
        parts = [of_inverters, surplus_rows(self._problem, self.x, groups)]
        cuts: list[Cut] = []
        new = [*filter(kinks.has_price, self._cuts), *kinks.missing(self._forms, np.zeros(groups))]
        for _ in range(MOST_PROGRAMS):
            new = [cut for cut in dict.fromkeys(new) if cut not in cuts]
            if len(parts) > 2 and not new:
                break
            cuts += new
            weights, level, group = kinks.sums(new)
            parts.append(Rows(slopes.gradients(weights @ self._on_entries), weights @ self._forms - level, group))
            rows = Rows(*(np.concatenate(column) for column in zip(*parts, strict=True)))
            step = best_step(hessian, gradient, low, high, rows, self._extra_price)
            foreseen = self._forms + self._on_entries @ slopes.change(step.x)
            new = kinks.missing(foreseen, step.extra[:groups])

        on_cuts = step.multipliers[len(rows.now) - len(cuts) :]
        self._cuts = [cut for cut, multiplier in zip(cuts, on_cuts, strict=True) if multiplier > IN_USE]
        self._on_forms = on_cuts[on_cuts > IN_USE] @ kinks.sums(self._cuts)[0]
        self._on_circles = total_by(circles, step.multipliers[: len(circles)], len(c.p_max))
        return step.x, foreseen

    @property
    def solution(self) -> Solution:
        """Where the search stands."""
        on_forms = self._on_forms + self._terms.quadratic_penalty * self._over
        shadow = total_by(self._quantity, on_forms, len(self._problem.quantities))
        return Solution(*self.x.reshape(2, -1), self._problem.grid.state_of(self._flow), shadow)  # type: ignore[call-arg]

    @property
    def start(self) -> Start:
        """For the next search."""
        c = self._problem.capability
        p, q = self.x.reshape(2, -1)
        curtailed = np.divide(c.p_max - p, c.p_max - c.p_min, out=np.zeros(len(p)), where=c.p_min < c.p_max)
        return Start(curtailed, q * self._problem.grid.base_mva, self._cuts, self._on_forms, self._on_circles)
