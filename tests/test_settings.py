import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_eem import Limits, Prices, SettingsError, check
from tests.support.cases import chain


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vm_avg_pu": 1.05}, r"\(low, high\)"),
        ({"vm_avg_pu": (1.05, 0.95)}, "low limit above its high one"),
        ({"vm_avg_pu": (95, 105)}, "per unit"),
        ({"vm_avg_pu": (0.95, np.nan)}, "per unit"),
        ({"vm_avg_pu": (0.95, pd.Series({3: 1.05, 4: 0.9}))}, "at bus 4"),
        ({"vm_avg_pu": (0.95, pd.Series([1.05, 1.04], [3, 3]))}, "more than one value for bus 3"),
        ({"vm_avg_pu": (0.95, 1.05), "vm_hard_pu": (0.96, 1.1)}, "inside vm_hard_pu"),
        ({"max_excursion": 12}, "with a unit"),
        ({"max_overload_time": "-1h"}, "max_overload_time"),
        ({"overload": 0.9}, "overload=0.9"),
        ({"overload": 130}, "multiple of the rating"),
        ({"q_max": -0.1}, "q_max"),
        ({"q_max": 33}, "share of the rating"),
        ({"min_power_factor": 0}, "min_power_factor"),
        ({"max_loading_percent": 0}, "math.inf"),
    ],
    ids=str,
)
def test_wrong_limits_are_refused(options, words):
    with pytest.raises(SettingsError, match=words):
        Limits(**options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"feed_in": -1}, "negative"),
        ({"feed_in": pd.Series([1, -1, 2])}, "negative at step 1"),
        ({"grid": np.nan}, "money per MWh"),
        ({"grid": [1, 2]}, "pandas Series"),
        ({"currency": 5}, "such as"),
        ({"grid": pd.Series(["a"])}, "must hold numbers"),
    ],
    ids=str,
)
def test_wrong_prices_are_refused(options, words):
    with pytest.raises(SettingsError, match=words):
        Prices(**options)


def test_settings_do_not_follow_later_changes_to_a_series():
    series = pd.Series([1.0, 2.0])
    prices = Prices(series)
    series[0] = 5
    assert prices == Prices(pd.Series([1, 2]))
    assert prices != Prices(series)


def test_default_bands_come_from_the_buses_and_ignore_pandapowers_placeholders():
    net = chain()
    pp.create_line_from_parameters(net, 40, pp.create_bus(net, 20, index=50, max_vm_pu=1.1), 1, 1, 1, 0, 1)
    buses = check(net).buses
    assert buses.loc[50, ["min_avg_pu", "max_avg_pu", "max_hard_pu"]].tolist() == pytest.approx([0.95, 1.1, 1.11])
    assert buses.loc[40, ["max_avg_pu", "max_from"]].tolist() == [1.05, "default"]


def test_a_hard_band_alone_narrows_the_default_average_band():
    buses = check(chain(), limits=Limits(vm_hard_pu=(0.9, 1.03))).buses
    assert buses.loc[40, ["min_avg_pu", "max_avg_pu", "min_hard_pu"]].tolist() == [0.95, 1.03, 0.9]
