"""The cheapest options whose effects, added up, end some excesses: a small integer program."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from pp_eem.common.arrays import FloatArray, IntArray

SOLVER_OPTIONS = {"mip_rel_gap": 0.005, "node_limit": 2000}
"""A bound on the work, and not on the time, gives the same answer on every machine."""

Pick = tuple[int, int]
"""A section and one of its options."""


class Cover(NamedTuple):
    """One option for each section, and what is expected of them."""

    options: dict[int, int]
    broken: int
    """The number of rows that stay broken."""


def cheapest_cover(
    investments: Mapping[Pick, float],
    effects: FloatArray,
    excess: FloatArray,
    row: IntArray,
    tried: Collection[Mapping[int, int]],
) -> Cover | None:
    """Return the cheapest options among those that leave the fewest rows broken; None if all have been `tried`.

    `effects` is by excess and by pick, in the order of `investments`. `row` is the one that each excess belongs to.
    The variables are the picks, and then for each row whether it is given up.
    """
    picks = list(investments)
    section = np.array([section for section, _ in picks])
    is_of_row = row[:, None] == np.unique(row)
    rows = is_of_row.shape[1]
    is_of_section = np.unique(section)[:, None] == section

    def on_picks(matrix: FloatArray) -> FloatArray:
        return np.pad(np.asarray(matrix, dtype=float), ((0, 0), (0, rows)))

    worst_effect = sum(effects[:, own].max(axis=1) for own in is_of_section)
    most_excess = np.maximum(excess + worst_effect, 0.0) + 1.0
    constraints = [
        LinearConstraint(on_picks(is_of_section), 1, 1),
        LinearConstraint(np.hstack([effects, -most_excess[:, None] * is_of_row]), ub=-excess),
    ]
    if tried:
        is_in_tried = np.array([[options[place] == option for place, option in picks] for options in tried])
        constraints.append(LinearConstraint(on_picks(is_in_tried), ub=len(is_of_section) - 1))

    def solved(cost: FloatArray, may_give_up: FloatArray) -> FloatArray | None:
        bounds = Bounds(0, np.append(np.ones(len(picks)), may_give_up))
        found = milp(cost, constraints=constraints, integrality=1, bounds=bounds, options=dict(SOLVER_OPTIONS))
        return None if found.x is None else found.x.round()

    fewest = solved(np.append(np.zeros(len(picks)), np.ones(rows)), np.ones(rows))
    if fewest is None:
        return None
    given_up = fewest[len(picks) :]
    cost = np.fromiter(investments.values(), float)
    cheapest = solved(np.append(cost / cost.max(initial=1.0), np.zeros(rows)), given_up)
    chosen = fewest if cheapest is None else cheapest
    return Cover(dict(pick for pick, is_chosen in zip(picks, chosen, strict=False) if is_chosen), int(given_up.sum()))
