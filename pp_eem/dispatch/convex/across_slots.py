"""What ties the slots of a schedule together, in cvxpy. `p` is what is fed in, by element and slot."""

import cvxpy as cp
import numpy as np

from pp_eem.dispatch.problem import Queues, Stores

LEAST_WEAR = 1e-5
"""Of the prices. It keeps a battery from burning energy where that would be free."""
WAITING_PRICE = 1e-5
"""Of the prices, for each slot. It keeps a load from waiting where that would gain nothing."""

Part = tuple[cp.Expression, list[cp.Constraint]]
"""A cost, and constraints."""


def of_stores(stores: Stores, p: cp.Expression) -> Part:
    """Return each store's wear less the worth of what is left, and its energy from slot to slot."""
    discharged = cp.Variable(p.shape)
    stored = cp.Variable(p.shape)
    before = cp.hstack([stores.first, stored[:, :-1]]) if p.shape[1] > 1 else stores.first
    drawn = cp.multiply(stores.efficiency, p) + cp.multiply(1 / stores.efficiency - stores.efficiency, discharged)
    left = stores.least + cp.multiply(stores.kept, before - stores.least)
    constraints = [stored == left - drawn, stored >= stores.least, stored <= stores.most]
    if stores.discharging is None:
        constraints += [discharged >= p, discharged >= 0]
    else:
        sign = np.where(stores.discharging, 1, -1)
        constraints += [discharged == cp.multiply(stores.discharging, p), cp.multiply(sign, p) >= 0]
    closing = stores.closing_price * (stores.efficiency.ravel() @ stored[:, -1])
    return (stores.wear + LEAST_WEAR) * cp.sum(discharged) - closing, constraints


def of_queues(queues: Queues, p: cp.Expression) -> Part:
    """Return the cost of what is lost or still waits, and each load's backlog from slot to slot."""
    waiting_share = cp.Variable(p.shape)
    backlog = cp.multiply(queues.may_wait, waiting_share)  # so that a load without a wish still leaves an interior
    nothing = np.zeros((p.shape[0], 1))
    before = cp.hstack([nothing, backlog[:, :-1]]) if p.shape[1] > 1 else nothing
    lost = before + queues.wish + p - backlog
    cost = queues.lost_price * cp.sum(lost) + queues.closing_price * cp.sum(backlog[:, -1])
    return cost + WAITING_PRICE * cp.sum(backlog), [lost >= 0, waiting_share >= 0, waiting_share <= 1]
