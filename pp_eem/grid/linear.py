"""How a feeder's state changes with its demand, without losses and at nominal voltage.

The equations of `feeder.py` and `mesh.py` are then linear. Their unknowns are P, Q and v at each node, the active and
reactive power that passes through each loop's cut, and each regulator's reactive power.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.grid.feeder import Feeder

SLACKNESS = 1e-9
"""It keeps a loop or a regulator without reactance from making the equations singular."""


class NodeSlopes(NamedTuple):
    """How much some forms rise with one more unit of each input. Arrays have a row for each form."""

    demand_p: FloatArray
    """By node, like `demand_q`."""
    demand_q: FloatArray
    v_root: FloatArray


_FACTORS: WeakKeyDictionary[Feeder, SuperLU] = WeakKeyDictionary()


def slopes(feeder: Feeder, node: IntArray, on_flow: FloatArray) -> NodeSlopes:
    """Return those of the forms `on_flow . (P, Q, v)` at these nodes."""
    if feeder not in _FACTORS:
        _FACTORS[feeder] = splu(_equations(feeder).T.tocsc())
    factors = _FACTORS[feeder]
    size = feeder.size
    forms = np.zeros((factors.shape[0], len(node)))
    for column in range(3):
        forms[column * size + node, np.arange(len(node))] = on_flow[:, column]
    by_equation = factors.solve(forms).T
    return NodeSlopes(
        demand_p=by_equation[:, :size],
        demand_q=by_equation[:, size : 2 * size],
        v_root=by_equation[:, 2 * size : 2 * size + feeder.roots],
    )


def _equations(feeder: Feeder) -> sp.spmatrix:
    """Return the matrix whose right side is the active demand, the reactive demand, the roots' v, and then zeros."""
    size = feeder.size
    below = np.arange(feeder.roots, size)
    of_parent = sp.csr_matrix((np.ones(len(below)), (below, feeder.parent[below])), shape=(size, size))
    nodes = sp.identity(size, format="csr")
    balance = nodes - of_parent.T
    r = sp.diags(feeder.r)
    x = sp.diags(feeder.x)
    drop = nodes - sp.diags(feeder.gain) @ of_parent
    mesh = feeder.mesh
    if mesh is None:
        return sp.bmat([[balance, None, None], [None, balance, None], [2 * r, 2 * x, drop]])
    across_cut = nodes[mesh.copy] - nodes[mesh.far]
    at_regulator = nodes[mesh.regulator]
    loop_slack = SLACKNESS * sp.identity(len(mesh.copy))
    regulator_slack = SLACKNESS * sp.identity(len(mesh.regulator))
    return sp.bmat(
        [
            [balance, None, None, -across_cut.T, None, None],
            [None, balance, None, None, -across_cut.T, -at_regulator.T],
            [2 * r, 2 * x, drop, None, None, None],
            [mesh.paths @ x, -mesh.paths @ r, None, loop_slack, None, None],
            [None, None, across_cut, None, -loop_slack, None],
            [None, None, at_regulator, None, None, -regulator_slack],
        ]
    )
