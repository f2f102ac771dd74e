import math

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_eem import DataError, Limits, NetError, SettingsError, Thermal, bus_capacity
from pp_eem.data.simbench_grids import simbench_net, simbench_profiles
from pp_eem.planning import capacity
from pp_eem.report.newcomer_answer import size
from tests.support.cases import At, chain, ring, sun
from tests.support.planning import Newcomer, lost_share, shaped, street
from tests.support.random_nets import random_profiles, random_tree, random_zoo, with_mesh

WIDE = (0.9, 1.1)
SHAPE = pd.Series([1.0, 0.8, 0.3])


def seeds(quick, all_of_them):
    return [pytest.param(seed, marks=() if seed in quick else pytest.mark.long) for seed in range(all_of_them)]


def assert_agrees_with_runpp(net, profiles, bus, shape, load, band, share=0.1):
    limits = Limits(vm_hard_pu=band) if band else Limits()
    row = (
        bus_capacity(net, profiles, [bus], shape=shape, load=load, curtailed_share=share, limits=limits)
        .summary()
        .loc[bus]
    )
    shape = shape[shape > 0]
    steps = {step: Newcomer(net, profiles, step, bus, load, band or WIDE) for step in shape.index}
    assert all(newcomer.fits(row.firm_mw * shape[step]) for step, newcomer in steps.items())
    assert not steps[row.step].fits(1.01 * row.firm_mw * shape[row.step])
    room_mw = np.array([newcomer.room(1.02 * row.flexible_mw * shape[step]) for step, newcomer in steps.items()])
    assert (
        lost_share(0.99 * row.flexible_mw, shape, room_mw) < share < lost_share(1.01 * row.flexible_mw, shape, room_mw)
    )


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
@pytest.mark.parametrize("seed", seeds((1, 2), 48))
def test_on_random_nets_runpp_keeps_the_limits_at_the_capacity_and_not_above_it(seed):
    net = random_zoo(seed) if seed % 3 == 0 else random_tree(seed, 8, 2)
    net = with_mesh(net, seed, enforce_q_lims=seed % 4 == 0) if seed % 3 == 2 else net
    profiles = {key: 0.3 * frame for key, frame in random_profiles(net, seed, len(SHAPE)).items()}
    if not all(Newcomer(net, profiles, step, net.bus.index[0], band=WIDE).fits(0.0) for step in SHAPE.index):
        pytest.skip("this net is over its limits already")
    pp.runpp(net, numba=False)
    buses = net.res_bus.index[net.res_bus.vm_pu.notna() & (net.bus.vn_kv < 110)].difference(net.ext_grid.bus)
    assert_agrees_with_runpp(net, profiles, np.random.default_rng(seed).choice(buses), SHAPE, seed % 2, WIDE)


@pytest.mark.long
@pytest.mark.parametrize("load", [False, True])
@pytest.mark.parametrize(("code", "buses"), [("1-LV-rural2--2-sw", (2, 40, 70)), ("1-MV-comm--2-sw", (9, 50, 100))])
def test_on_simbench_it_keeps_the_nets_own_limits(code, buses, load):
    net = simbench_net(code)
    profiles = {key: frame.iloc[::4] for key, frame in simbench_profiles(net, range(14016, 14112)).items()}
    del net["profiles"]
    shape = bus_capacity(net, profiles, buses[0], load=load).shape
    for bus in buses:
        assert_agrees_with_runpp(net, profiles, bus, shape, load, None, 0.03)


@pytest.mark.parametrize("oversize", [1.05, 0.5], ids=["as it is", "after a guess that is too small"])
def test_a_sample_of_slots_changes_no_answer(monkeypatch, oversize):
    net = ring() if oversize < 1 else chain()
    rng = np.random.default_rng(0)
    arguments = {"profiles": sun(rng.uniform(0, 3, 60)), "shape": pd.Series(rng.uniform(-0.3, 1, 60).clip(0))}
    whole = bus_capacity(net, buses=[20, 40], **arguments).summary()
    monkeypatch.setattr(capacity, "SAMPLE_SLOTS", 8)
    monkeypatch.setattr(capacity, "OVERSIZE", oversize)
    sampled = bus_capacity(net, buses=[20, 40], **arguments).summary()
    pd.testing.assert_frame_equal(sampled, whole, rtol=1e-4)
    assert (whole.flexible_mw > 1.1 * whole.firm_mw).all()


def test_it_keeps_the_nets_own_band_unless_another_is_given():
    net = chain()
    net.bus["max_vm_pu"] = 1.03

    def highest_pu(**limits):
        mw = bus_capacity(net, sun([0.0]), 40, limits=Limits(**limits)).summary().firm_mw[40]
        newcomer = Newcomer(net, sun([0.0]), 0, 40)
        newcomer.fits(mw)
        return newcomer.net.res_bus.vm_pu.max()

    assert highest_pu() == pytest.approx(1.03, abs=1e-5)
    assert highest_pu(vm_hard_pu=(0.9, 1.06)) == pytest.approx(1.06, abs=1e-5)
    assert highest_pu(vm_avg_pu=(0.9, 1.04), vm_hard_pu=(0.9, 1.06)) == pytest.approx(1.04, abs=1e-5)


def test_a_limit_that_is_broken_already_leaves_room_only_where_it_gets_no_worse():
    net = chain()
    other = pp.create_bus(net, 20)
    pp.create_line_from_parameters(net, 10, other, 5, 0.42, 0.3, 10, 0.4)
    plant = bus_capacity(net, sun([6]), [20, other])
    assert plant.summary().firm_mw[20] == plant.summary().flexible_mw[20] == 0
    assert plant.summary().binding[20] == "the upper voltage limit of bus 40, which is broken already"
    assert plant.summary().firm_mw[other] == pytest.approx(
        bus_capacity(net, sun([1]), other).summary().firm_mw[other], rel=1e-4
    )
    assert "The grid is already over its limits: bus 40 is at 1.078" in plant._answer().headline

    load_mw = bus_capacity(net, sun([6]), 40, load=True).summary().firm_mw[40]
    newcomer = Newcomer(net, sun([6]), 0, 40, load=True)
    assert newcomer.fits(load_mw)
    assert not newcomer.fits(1.01 * load_mw)


def test_a_plant_may_relieve_an_overloaded_line_but_not_overload_it_the_other_way():
    net = street(houses=1, load_mw=0.12)
    profiles = shaped(net, [1], [0])
    found = bus_capacity(net, profiles, 2, limits=Limits(vm_hard_pu=(0.8, 1.2))).summary()
    newcomer = Newcomer(net, profiles, 0, 2, band=(0.8, 1.2))
    assert not newcomer.fits(0.0)
    assert newcomer.fits(found.firm_mw[2])
    assert not newcomer.fits(1.01 * found.firm_mw[2])


def test_a_slack_has_no_limit_but_its_export_and_a_bus_without_supply_has_no_capacity():
    net = chain()
    pp.create_buses(net, 2, 20, index=[50, 60], in_service=[True, False])
    found = bus_capacity(net, sun([1]))
    table = found.summary()
    assert table.loc[10, ["firm_mw", "flexible_mw"]].tolist() == [math.inf, math.inf]
    assert table.firm_mw[[50, 60]].isna().all()
    assert table.binding[[50, 60]].tolist() == ["the bus is not connected to a slack", "the bus is out of service"]
    assert found.plot().has_data()
    limited = bus_capacity(net, sun([1]), 10, shape=pd.Series([1.0]), limits=Limits(max_export_mw=3)).summary()
    assert limited.firm_mw[10] == pytest.approx(3 + found.results.slots.p_grid_mw[0], rel=1e-4)
    assert limited.binding[10] == "the export limit of ext_grid 0"


def test_without_a_loading_limit_the_end_of_the_power_flow_is_named():
    limits = Limits(vm_hard_pu=(0, 2), max_loading_percent=math.inf)
    row = bus_capacity(chain(), sun([0]), 40, load=True, limits=limits).summary().loc[40]
    assert row.binding == "the power flow has no solution for more"
    assert 10 < row.firm_mw < 15


def test_the_shape_is_that_of_the_largest_plant_in_service_over_its_peak_or_else_constant():
    net = chain()
    pp.create_sgen(net, 20, 1.0, sn_mva=2.0, index=8)
    profiles = {("sgen", "p_mw"): pd.DataFrame({8: [0.5, 0.0], 7: [1.4, 0.7]})}
    largest = bus_capacity(net, profiles, 20)
    assert largest.shape.tolist() == [1, 0.5]
    assert "the profile of sgen 7, which is the largest" in largest._answer().terms["The new plant"]
    assert bus_capacity(net, profiles, 20, shape=8).shape.tolist() == [1, 0]
    net.sgen.loc[7, "in_service"] = False
    assert bus_capacity(net, profiles, 20).shape.tolist() == [1, 0]
    constant = bus_capacity(net, profiles, 20, load=True)
    assert constant.shape.tolist() == [1, 1]
    assert "follows a constant" in constant._answer().terms["The new load"]


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"buses": [20, 99]}, SettingsError, "buses= names bus 99, which net.bus does not have"),
        ({"buses": "20"}, SettingsError, "Name a bus by its index"),
        ({"shape": pd.Series([1.0])}, DataError, "shape has no value at step 1"),
        ({"shape": pd.Series([1.0, -1.0])}, DataError, "shape is negative at step 1"),
        ({"shape": pd.Series([1.0, 300.0])}, DataError, "shape is above 2 at step 1"),
        ({"shape": pd.Series([0.0, 0.0])}, DataError, "your shape has no power in these steps"),
        ({"shape": 3}, SettingsError, "Give an index of net.sgen"),
        ({"shape": 3, "load": True}, SettingsError, "names a load without a profile"),
        ({"profiles": sun([1, np.nan])}, DataError, "p_mw of sgen 7 has a gap at step 1"),
        ({"profiles": sun([1, np.nan]), "load": True}, DataError, "at step 1 p_mw of sgen 7 is not a number"),
        ({"curtailed_share": 3}, SettingsError, "a share from 0 to below 1"),
        ({"taps": "all", "limits": Limits(thermal=Thermal())}, SettingsError, "Leave out taps= and Limits.thermal"),
    ],
)
def test_a_wrong_argument_is_named(arguments, error, words):
    with pytest.raises(error, match=words):
        bus_capacity(chain(), **{"profiles": sun([1, 2]), **arguments})


def test_a_net_whose_grid_is_not_known_in_advance_is_refused():
    net = chain()
    At(net, 0, print, hook="")
    with pytest.raises(SettingsError, match="this study cannot run the net's controller 0"):
        bus_capacity(net, sun([1]))
    net = chain()
    net.load["const_z_p_percent"] = net.load["const_z_q_percent"] = 50.0
    with pytest.raises(NetError, match="voltage-dependent loads 3 and 4"):
        bus_capacity(net, sun([1]))


def test_a_printed_capacity_is_never_above_the_true_one():
    assert [size(mw) for mw in (0.12399, 1.2, 99.99, 1234.9, 0.0)] == [
        "0.123 MW",
        "1.2 MW",
        "99.9 MW",
        "1,234 MW",
        "0 MW",
    ]
