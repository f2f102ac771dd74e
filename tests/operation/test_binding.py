import pandas as pd
import pytest

from pp_eem import Limits, Prices, hindsight, simulate
from pp_eem.operation import log
from pp_eem.results.measures import curtailed_by_cause
from tests.support.cases import chain, sun

WIDE = (0.8, 1.2)


@pytest.mark.parametrize(
    ("options", "columns", "expected"),
    [
        ({"limits": Limits(q_max=0)}, {}, "upper voltage limit of bus 40"),
        ({"limits": Limits(q_max=0), "model": "ldf"}, {}, "upper voltage limit of bus 40"),
        ({"limits": Limits(WIDE, max_loading_percent=30, q_max=0)}, {}, "loading limit of line 102"),
        ({"limits": Limits(max_export_mw=1)}, {}, "export limit of ext_grid 0"),
        ({}, {"sn_mva": 2}, "sn_mva of sgen 7"),
        ({}, {"max_p_mw": 2}, "max_p_mw of sgen 7"),
        ({"prices": Prices(-5)}, {}, "the price"),
        ({"prices": Prices(100, 95)}, {}, "the cost of losses"),
    ],
)
def test_a_slot_that_curtails_names_what_binds(options, columns, expected):
    net = chain()
    net.sgen = net.sgen.assign(**columns)
    slots = simulate(net, sun([6, 0.1]), engine="fast", **options).slots
    assert slots.curtailed_mw[0] > 0.1
    assert slots.binding.tolist() == [expected, ""]
    assert ("more than sn_mva allows" in slots.reason[0]) == ("sn_mva" in columns)


def test_a_price_on_debt_names_its_limit_although_no_bound_is_reached():
    for results in (
        simulate(chain(), sun([6] * 4), limits=Limits(q_max=0), scheme="subgradient", step_size=300, engine="fast"),
        hindsight(chain(), sun([6] * 4), limits=Limits(q_max=0), model="ac"),
    ):
        assert results.vm_pu.loc[1, 40] < 1.059
        assert results.slots.binding[1] == "upper voltage limit of bus 40"


@pytest.mark.parametrize("keep", [None, []])
def test_the_causes_are_data_from_which_the_energy_of_each_follows(keep, monkeypatch):
    monkeypatch.setattr(log, "block_slots", lambda _: 2)
    monkeypatch.setattr(log.Log, "reserve", lambda *_: None)
    prices = Prices(pd.Series([100, 100, -5, 100, 100]))
    results = simulate(
        chain(), sun([6, 0.1, 2, 0.1, 6]), engine="fast", limits=Limits(q_max=0), prices=prices, keep=keep
    )
    assert results.curtailed_for.to_numpy().tolist() == [
        [0, "vm_high", "bus", 40],
        [2, "price", "", None],
        [4, "vm_high", "bus", 40],
    ]
    lost = results.slots.curtailed_mw / 4
    expected = {("vm_high", "bus", 40): lost[0] + lost[4], ("price", "", None): 0.5}
    assert curtailed_by_cause(results) == pytest.approx(expected)
