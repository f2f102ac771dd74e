"""The volt-var baseline, against the curve and against pandapower's own controller."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DERController
from pandapower.control.controller.DERController import QModelQVCurve

from pp_eem import compare
from tests.support.cases import behind_tap_changer, chain, run, sun

CURVE = {"vm_points_pu": (0.92, 0.98, 1.02, 1.08), "q_points_pu": (0.44, 0, 0, -0.44)}


def volt_var(net, profiles):
    return compare(net, profiles, schemes=["volt-var"])["volt-var"]


def assert_on_the_curve(net, results):
    assert (results.slots.status == "optimal").all()
    q_pu = np.interp(results.vm_pu[net.sgen.bus], *CURVE.values())
    np.testing.assert_allclose(results.q_mvar / net.sgen.sn_mva, q_pu, atol=2e-4)


def test_volt_var_follows_the_ieee_1547_curve_within_the_rating():
    net = chain(sn_mva=6)
    net.sgen.scaling = 0.5
    pp.create_sgen(net, pp.create_bus(net, 20), 1, sn_mva=1)  # not connected
    results = volt_var(net, sun([0, 6, 12, 6]))
    p, q, vm = results.p_mw[7], results.q_mvar[7], results.vm_pu[40]
    np.testing.assert_allclose(q, 6 * np.interp(vm, *CURVE.values()), atol=2e-3)
    assert results.p_available_mw[7].tolist() == [0, 3, 6, 3]
    assert p.tolist() == pytest.approx([0, 3, np.sqrt(36 - q[2] ** 2), 3], abs=2e-3)
    assert results.summary().curtailed_mwh > 0.02


def test_it_settles_where_pandapowers_controller_does():
    net = behind_tap_changer()
    net.sgen.sn_mva = 6.0
    pp.create_sgens(net, [20, 30], [1, 2], sn_mva=[1.5, 2], index=[8, 9])
    results = volt_var(net, sun([6]))
    DERController(net, net.sgen.index, q_model=QModelQVCurve(CURVE), saturate_sn_mva=net.sgen.sn_mva.to_numpy())
    run(net, [0])
    np.testing.assert_allclose(results.q_mvar.loc[0], net.res_sgen.q_mvar, atol=2e-3)
    np.testing.assert_allclose(results.p_mw.loc[0], net.res_sgen.p_mw, atol=2e-3)


@pytest.mark.parametrize(("length_km", "sn_mva"), [(13, 10), (25, 40)])
def test_it_settles_on_a_weak_feeder(length_km, sn_mva):
    net = chain(sn_mva=sn_mva)
    net.line[["length_km", "x_ohm_per_km"]] = length_km, 0.4
    pp.create_sgens(net, [20, 30], 0.2, sn_mva=sn_mva / 2, index=[8, 9])
    assert_on_the_curve(net, volt_var(net, sun([1, 3, 0, 2])))


def test_it_settles_after_the_grid_has_become_weak():
    net = chain(sn_mva=20)
    lengths = {("line", "length_km"): pd.DataFrame({100: [5.0, 60.0, 5.0]})}
    assert_on_the_curve(net, volt_var(net, {**sun([3, 2, 3]), **lengths}))
