"""The price of a move. What the moves gain is in tests/devices/test_changers.py."""

import pandas as pd
import pytest

from pp_eem import EEMWarning, Limits, simulate
from tests.support.cases import behind_tap_changer, sun


def prices_and_moves(loads, per_day):
    """Without sun, so that only the hard band makes the tap move."""
    profiles = {**sun([0] * len(loads)), ("load", "p_mw"): pd.DataFrame({4: loads})}
    limits = Limits((0.97, 1.02), (0.97, 1.02), q_max=0, max_switches_per_day=per_day)
    results = simulate(behind_tap_changer(), profiles, limits=limits, taps="all", slot="1h", engine="fast")
    return results.duals["tap_switching", 0].to_numpy(), results.tap_moves[0].to_numpy()


def test_a_move_is_never_free_and_costs_more_until_the_last_one_is_repaid():
    prices, moves = prices_and_moves([0.3] + [1.6] * 6, per_day=6)
    assert moves.tolist() == [0, 1, 0, 0, 0, 0, 0]
    assert prices[1] > prices[2] > prices[3] > prices[4] == prices[0] > 0  # one step is the allowance of four hours


def test_the_price_keeps_rising_while_the_debt_stays_at_its_cap():
    with pytest.warns(EEMWarning, match="to hold a hard limit"):
        prices, moves = prices_and_moves([1.6, -2.5] * 4, per_day=1)
    assert moves.min() >= 1
    assert (prices[2:] > 1.05 * prices[1:-1]).all()
