"""The range of inputs that a slot without foresight is planned for, as the plant's ceiling shows it."""

import numpy as np
import pandas as pd
import pytest

from pp_eem import Limits, simulate
from tests.support.cases import chain, sun

pytestmark = pytest.mark.filterwarnings("ignore:.*the true power flow breaks a hard limit")
BAND = (0.9, 1.05)
TIGHT = Limits(BAND, BAND, q_max=0)


def load(values):
    """A profile for the load beside the plant of `chain`."""
    return {("load", "p_mw"): pd.DataFrame({4: np.asarray(values, dtype=float)})}


def ceilings(profiles, forecast, limits=TIGHT):
    return simulate(chain(), profiles, forecast=forecast, limits=limits, engine="fast").p_limit_mw[7]


def test_a_noisy_load_lowers_the_ceiling_by_about_its_error():
    profiles = {**sun([6] * 8), **load([1.0, 1.2] * 4)}
    margin = ceilings(profiles, "persistence") - ceilings(profiles, "robust")
    assert margin.iloc[2:].between(0.2, 0.6).all()


def test_the_last_slot_of_a_window_is_planned_for_sun_that_was_never_seen():
    limits = Limits(BAND, (0.9, 1.06), q_max=0, window="1h")
    has_ceiling = ceilings(sun([0.5] * 8), "robust", limits) < np.inf
    assert has_ceiling.tolist() == [False, False, False, True] * 2


def test_the_ceiling_follows_a_load_that_ones_own_forecast_announces():
    profiles = {**sun([7] * 5), **load([0.3, 1.5, 0.3, 1.0, 0.3])}
    with_foresight = simulate(chain(), profiles, limits=TIGHT, engine="fast").p_mw[7]
    assert ceilings(profiles, profiles).iloc[1:].tolist() == pytest.approx(with_foresight.iloc[1:].tolist(), abs=1e-4)
