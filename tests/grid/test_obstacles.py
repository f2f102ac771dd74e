import numpy as np
import pandapower as pp
import pytest

from pp_eem import EEMController, MeshedNetError, NetError, hindsight, simulate
from tests.support.cases import behind_tap_changer, chain, sun


def line(net, a, b, index):
    return pp.create_line_from_parameters(net, a, b, 2, 0.4, 0.3, 10, 0.4, index=index)


@pytest.mark.parametrize(
    "start",
    [
        lambda net: EEMController(net, model="socp"),
        lambda net: EEMController(net, model="ldf"),
        lambda net: simulate(net, sun([6]), model="ldf", engine="fast"),
        lambda net: hindsight(net, sun([6])),
    ],
)
def test_a_model_for_trees_refuses_a_loop_with_its_branches_and_no_others(start):
    net = chain()
    line(net, 20, 40, 200)
    with pytest.raises(MeshedNetError, match=r'^lines 101, 102 and 200 form a loop.*Use model="ac", open a switch'):
        start(net)
    assert net.controller.empty


def test_an_open_switch_mends_the_loop():
    net = chain()
    pp.create_switch(net, 40, line(net, 20, 40, 200), "l", closed=False)
    assert simulate(net, sun([1]), model="socp").summary().max_prediction_error_pu < 1e-6


def test_a_path_between_two_slacks_is_a_loop():
    net = chain()
    pp.create_ext_grid(net, 30)
    net.sgen.bus = 20
    with pytest.raises(MeshedNetError, match="lines 100 and 101"):
        EEMController(net, model="socp")


def test_parallel_transformers_with_different_phase_shifts_are_a_loop():
    net = behind_tap_changer()
    pp.create_transformer(net, 1, 10, "25 MVA 110/20 kV")
    net.trafo.loc[1, ["shift_degree", "vkr_percent"]] = 155, 2.0
    with pytest.raises(MeshedNetError, match="trafos 0 and 1 form a loop"):
        EEMController(net, model="socp")


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda net: pp.create_gen(net, 30, 0.1, index=5), "gen 5 at bus 30.*Use model=.ac"),
        (lambda net: pp.create_xward(net, 30, 0, 0, 0, 0, 1, 1, 1.0), "xward 0 at bus 30.*Use model=.ac"),
    ],
)
def test_a_model_for_trees_refuses_what_holds_a_voltage(add, message):
    net = chain()
    add(net)
    with pytest.raises(MeshedNetError, match=message):
        EEMController(net, model="ldf")


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda net: pp.create_dcline(net, 20, 40, 0.1, 1, 0, 1.0, 1.0), "dcline 0 at bus"),
        (lambda net: pp.create_impedance(net, 40, pp.create_bus(net, 20), 0.1, 0.1, 1, rtf_pu=0.2), "impedance 0"),
        (lambda net: net.line.__setitem__("r_ohm_per_km", [0.4, np.nan, 0.4]), "impedance of line 101"),
        (lambda net: net.load.__setitem__("bus", [20, 99]), "load 4 is at bus 99"),
        (lambda net: net.ext_grid.__setitem__("in_service", False), "No reference bus"),
    ],
)
def test_what_cannot_be_modelled_is_named(add, message):
    net = chain()
    add(net)
    with pytest.raises(NetError, match=message):
        EEMController(net)


@pytest.mark.parametrize("own_slack", [True, False])
def test_a_model_for_trees_leaves_out_a_meshed_feeder_without_controlled_sgens(own_slack):
    net = chain()
    pp.create_buses(net, 3, 20, index=[50, 51, 52])
    head = 50 if own_slack else 10
    if own_slack:
        pp.create_ext_grid(net, 50)
    for k, (a, b) in enumerate([(head, 51), (51, 52), (52, head)]):
        line(net, a, b, 200 + k)
    pp.create_gen(net, 52, 0.1)
    pp.create_sgen(net, 51, 0.2, sn_mva=0.2, index=8)
    assert simulate(net, sun([1]), sgens=[7]).vm_pred_pu.loc[0, [51, 52]].notna().all()
    results = simulate(net, sun([1]), sgens=[7], model="socp")
    assert results.vm_pred_pu.loc[0, 40] == pytest.approx(results.vm_pu.loc[0, 40], abs=1e-6)
    assert results.vm_pu.loc[0, [51, 52]].notna().all()
    assert results.vm_pred_pu.loc[0, [51, 52]].isna().all()
    assert results.slots.cost_pred.isna().all()
    with pytest.raises(MeshedNetError, match="lines 200, 201 and 202"):
        EEMController(net, model="socp")
    with pytest.raises(MeshedNetError, match=r'whole net.*lines 200, 201 and 202.*model="ac"'):
        hindsight(net, sun([1]), sgens=[7])


def test_a_slack_gen_is_a_root():
    net = chain()
    reference = simulate(net, sun([6]))
    net.ext_grid.in_service = False
    pp.create_gen(net, 10, 0, slack=True)
    assert simulate(net, sun([6])).slots.cost[0] == pytest.approx(reference.slots.cost[0])
