"""Compile a model's cvxpy programs once, and choose the one that a slot needs."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from pp_eem.common.arrays import FloatArray, total_by
from pp_eem.dispatch.balanced import BalancedProblem
from pp_eem.dispatch.convex.program import Data, Parts, Program
from pp_eem.dispatch.problem import Penalties, Solution, SolverFailure
from pp_eem.grid.feeder import P, Q

FREE_POWER = 0.1
"""Roughly how far a free power of a mesh moves in a normalised problem."""


class Programs:
    """A model's compiled programs, kept until the topology changes."""

    def __init__(self, build: Callable[[BalancedProblem, Parts], Program]) -> None:
        self._build = build
        self._shape: tuple[Any, ...] = ()
        self.compiled: dict[Parts, Program] = {}

    def solve(
        self,
        problem: BalancedProblem,
        penalties: Penalties,
        around: FloatArray | None = None,
        damping: float = 0.0,
    ) -> Solution:
        """With rigid limits, which is twice as fast, unless they cannot be held."""
        shape = _shape(problem)
        if not self._shape or not all(map(np.array_equal, shape, self._shape)):
            self._shape, self.compiled = shape, {}
        around = np.empty((0, 4)) if around is None else around
        data = Data(problem, penalties, _reach(problem, around), around, damping)
        if not penalties.hard:
            with contextlib.suppress(SolverFailure):
                return self._program(problem, elastic=False).solve(data)
        return self._program(problem, elastic=True).solve(data)

    def _program(self, problem: BalancedProblem, elastic: bool) -> Program:
        parts = Parts.of(problem, elastic)
        if parts not in self.compiled:
            self.compiled[parts] = self._build(problem, parts)
        return self.compiled[parts]


def _shape(problem: BalancedProblem) -> tuple[Any, ...]:
    quantity, block, on_state, _ = problem.quantities.coefficients
    inverters = problem.grid.inverter_node, problem.customer
    loops = () if problem.grid.feeder.mesh is None else (problem.grid.feeder.mesh.copy, problem.grid.feeder.mesh.far)
    return problem.grid.feeder.parent, loops, *inverters, quantity, block, on_state != 0, problem.quantities.weight


def _reach(problem: BalancedProblem, around: FloatArray) -> FloatArray:
    feeder, c = problem.grid.feeder, problem.capability
    generation = total_by(problem.grid.inverter_node, np.maximum(np.abs(c.p_max), c.q_max - c.q_min), feeder.size)
    own = np.hypot(problem.grid.demand_p + feeder.g, problem.grid.demand_q - feeder.b) + generation
    if (mesh := feeder.mesh) is not None:
        for node, source in ((mesh.copy, mesh.copy), (mesh.far, mesh.copy), (mesh.regulator, mesh.regulator)):
            np.add.at(own, node, np.hypot(around[source, P], around[source, Q]) + FREE_POWER)
    return np.maximum(feeder.over_subtree(own), 1e-4)
