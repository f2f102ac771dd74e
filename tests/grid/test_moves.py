"""A site at other positions is put together from few conversions, and agrees with `runpp`."""

import numpy as np
import pandapower as pp
import pytest

from pp_eem import Limits, simulate
from pp_eem.engines.array_grid import ArrayGrid
from pp_eem.engines.fast import static_fleet
from pp_eem.engines.timeline import Timeline
from pp_eem.grid import internals
from pp_eem.grid.changers import Positions, write_positions
from pp_eem.operation.manager import Manager
from pp_eem.policies import tap_search
from pp_eem.settings import Settings
from tests.support.cases import empty_net
from tests.test_everything_together import mixed_net

pytestmark = pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")


@pytest.mark.parametrize("seed", range(6))
def test_any_positions_give_the_voltages_and_the_loading_of_runpp(seed):
    net = mixed_net(seed)
    if seed == 1:  # parallel transformers whose angles differ form a loop
        net.trafo.loc[0, "tap_step_degree"] = 40.0
    timeline = Timeline(net, {}, [0])
    manager = Manager(Settings(taps="all", shunts="all"))
    manager.adopt(static_fleet(net, timeline, manager, "", ""))
    site = manager.fleet.site
    inputs = manager.stretch([0], timeline.columns(slice(1))).inputs
    rng = np.random.default_rng(seed)
    for _ in range(3):
        positions = {table: rng.integers(0, 3, len(one.rows)).astype(float) for table, one in site.changers.items()}
        ours = ArrayGrid(site).run(inputs, Positions.of(positions), inputs.available, inputs.own_q)
        for table, changers in site.changers.items():
            write_positions(net, table, changers.rows, positions[table])
        pp.runpp(net, numba=False)
        loading = np.concatenate([net[f"res_{table}"].loading_percent for table in site.rated.of])
        np.testing.assert_allclose(ours.vm_pu[0], net.res_bus.vm_pu, atol=1e-7)
        np.testing.assert_allclose(ours.loading_percent[0], loading, atol=1e-3)
        assert ours.p_grid_mw[0] == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-6)


def counted(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(1) or function(*arguments))
    return calls


def test_the_work_for_changers_that_all_must_move_grows_with_their_number_and_not_with_its_square(monkeypatch):
    count = 12
    net = empty_net()
    high = pp.create_bus(net, 110)
    pp.create_ext_grid(net, high, 1.04)
    for low in pp.create_buses(net, count, 20):
        pp.create_transformer(net, high, low, "25 MVA 110/20 kV")
        pp.create_sgen(net, low, 1.0, sn_mva=1.0)
    converted = counted(monkeypatch, internals, "admittances")
    weighed = counted(monkeypatch, tap_search._Search, "_weigh")
    results = simulate(net, {}, [0], taps="all", limits=Limits((0.98, 1.02), (0.98, 1.02), q_max=0), engine="fast")
    assert results.tap_pos.loc[0].tolist() == [2] * count
    assert results.summary().hard_limits_held
    assert len(converted) <= 4 * count + 1
    assert len(weighed) <= 8 * count
