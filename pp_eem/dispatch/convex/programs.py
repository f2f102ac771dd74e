"""Compile a model's cvxpy programs once, and choose the one that a slot needs."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from pp_eem.common.arrays import FloatArray, total_by
from pp_eem.dispatch.balanced import BalancedProblem
from pp_eem.dispatch.convex.parameters import Features, ParameterData
from pp_eem.dispatch.convex.program import Program
from pp_eem.dispatch.problem import Penalties, Solution, SolverFailure
from pp_eem.grid.feeder import P, Q

FREE_POWER = 0.1
"""Roughly how far a free power of a mesh moves in a normalised problem."""


class Programs:
    """A model's compiled programs, kept until the topology changes."""

    def __init__(self, build: Callable[[BalancedProblem, Features], Program]) -> None:
        self._build = build
        self._shape: list[Any] = []
        self._compiled: dict[Features, Program] = {}

    def solve(
        self,
        problem: BalancedProblem,
        penalties: Penalties,
        around: FloatArray | None = None,
        damping: float = 0.0,
    ) -> Solution:
        """Return the optimum with rigid limits, which is twice as fast; with elastic ones if those cannot be held.

        `around` and `damping` are as in `ParameterData`.
        """
        shape = _shape(problem)
        if not self._shape or not all(map(np.array_equal, shape, self._shape)):
            self._shape = shape
            self._compiled = {}
        if around is None:
            around = np.empty((0, 4))
        data = ParameterData(problem, penalties, _reach(problem, around), around, damping)
        if not penalties.hard:
            with contextlib.suppress(SolverFailure):
                return self._program(problem, elastic=False).solve(data)
        return self._program(problem, elastic=True).solve(data)

    def _program(self, problem: BalancedProblem, elastic: bool) -> Program:
        features = Features.of(problem, elastic)
        if features not in self._compiled:
            self._compiled[features] = self._build(problem, features)
        return self._compiled[features]


def _shape(problem: BalancedProblem) -> list[Any]:
    """Return the arrays that are built into a program, and are no parameters."""
    feeder = problem.grid.feeder
    forms = problem.quantities.coefficients
    return [
        feeder.parent,
        () if feeder.mesh is None else (feeder.mesh.copy, feeder.mesh.far),
        problem.grid.inverter_node,
        problem.customer,
        forms.quantity,
        forms.block,
        forms.on_state != 0,
        problem.quantities.weight,
    ]


def _reach(problem: BalancedProblem, around: FloatArray) -> FloatArray:
    """Return `ParameterData.reach`: the size of all demand, generation and free power at each node and beyond it."""
    grid = problem.grid
    feeder = grid.feeder
    capability = problem.capability
    by_inverter = np.abs([capability.p_min, capability.p_max, capability.q_max - capability.q_min]).max(axis=0)
    generation = total_by(grid.inverter_node, by_inverter, feeder.size)
    own = np.hypot(grid.demand_p + feeder.g, grid.demand_q - feeder.b) + generation
    if (mesh := feeder.mesh) is not None:
        for node, source in ((mesh.copy, mesh.copy), (mesh.far, mesh.copy), (mesh.regulator, mesh.regulator)):
            np.add.at(own, node, np.hypot(around[source, P], around[source, Q]) + FREE_POWER)
    return np.maximum(feeder.over_subtree(own), 1e-4)
