"""What `slots.reason` says. The statuses have their cases in test_priorities.py and test_faults.py."""

import pandapower as pp
import pandas as pd
import pytest

from pp_eem import EEMController, EEMWarning, Limits, simulate
from tests.support.cases import behind_tap_changer, chain, run, sun


def test_a_limit_that_only_a_forbidden_move_would_reach_says_so():
    profiles = {**sun([0]), ("load", "p_mw"): pd.DataFrame({4: [2.5]})}
    limits = Limits((0.97, 1.03), (0.9, 1.1), q_max=0, max_switches_per_day=0)
    with pytest.warns(EEMWarning, match="cannot be reached"):
        results = simulate(
            behind_tap_changer(), profiles, limits=limits, scheme="deterministic", taps="all", engine="fast"
        )
    assert results.slots.reason[0].endswith("max_switches_per_day allows no further move")


def test_a_power_flow_that_differs_from_the_model_is_named():
    def with_longer_lines(net, **_):
        net.line.length_km *= 2
        pp.runpp(net)
        net.line.length_km /= 2

    net, reference = chain(pv_mw=1), chain(pv_mw=1)
    pp.runpp(reference)
    predicted = reference.res_bus.vm_pu[40]
    with_longer_lines(reference)
    EEMController(net, limits=Limits(q_max=0))
    with pytest.warns(EEMWarning, match=f"voltage at bus 40 is off by {reference.res_bus.vm_pu[40] - predicted:.1e}"):
        run(net, [0], run=with_longer_lines)
