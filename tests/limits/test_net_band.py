"""A run that uses the default hard band beyond the net's own limits says so once."""

import re

import numpy as np
import pandas as pd
import pytest

from pp_eem import EEMController, EEMWarning, Limits, simulate
from tests.support.cases import add_profiles, chain, run, sun

pytestmark = pytest.mark.filterwarnings("error::pp_eem.EEMWarning")
NOON = sun([0] * 4 + [6] * 2)


def with_own_limits(low=0.9, high=1.05):
    net = chain()
    net.bus = net.bus.assign(min_vm_pu=low, max_vm_pu=high)
    return net


@pytest.mark.parametrize("engine", ["pandapower", "fast"])
@pytest.mark.parametrize("high", [1.05, [1.1, np.nan, 1.06, 1.05]], ids=["one limit", "by bus"])
def test_it_is_said_once_and_the_remedy_in_the_message_forbids_it(engine, high):
    net = with_own_limits(high=high)
    with pytest.warns(EEMWarning, match=r"Step 4: bus 40 is at 1.0600 pu, beyond its max_vm_pu of 1.05") as said:
        simulate(net, NOON, engine=engine, limits=Limits(q_max=0))
    assert len(said) == 1
    band = eval(re.search(r"vm_hard_pu=(\(.*\))\)", str(said[0].message))[1])
    results = simulate(net, NOON, engine=engine, limits=Limits(vm_hard_pu=band, q_max=0))
    assert results.vm_pu[40].max() == pytest.approx(1.05, abs=1e-7)


def test_it_is_said_of_the_lower_limit_too():
    evening = {**sun([0, 0, 0]), ("load", "p_mw"): pd.DataFrame({4: [0.0, 0.0, 2.5]})}
    with pytest.warns(EEMWarning, match="Step 2: bus 40 is at 0.95.* beyond its min_vm_pu of 0.96"):
        simulate(with_own_limits(low=0.96), evening, engine="fast", limits=Limits(q_max=0))


@pytest.mark.parametrize(
    "options",
    [
        {"scheme": "none"},
        {"scheme": "volt-var"},
        {"limits": Limits(q_max=0, vm_hard_pu=(0.9, 1.06))},
        {"limits": Limits(q_max=0, vm_avg_pu=(0.9, 1.055))},
    ],
    ids=["none", "volt-var", "hard band given", "wider average band given"],
)
def test_nothing_is_said_where_the_default_band_is_not_the_cause(options):
    results = simulate(with_own_limits(high=1.03), NOON, engine="fast", **options)
    assert results.vm_pu[40].max() > 1.035


def test_it_is_said_again_after_a_reset():
    net = add_profiles(with_own_limits(), NOON)
    eem = EEMController(net, limits=Limits(q_max=0))
    for _ in range(2):
        with pytest.warns(EEMWarning, match="max_vm_pu"):
            run(net, range(6))
        eem.reset()
