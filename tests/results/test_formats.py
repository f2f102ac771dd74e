"""Files that released versions wrote still open whole. They hold the first three steps of `SUN` on `chain()`."""

import pandapower as pp
import pytest

from pp_eem import Limits, Results
from tests.support.cases import ROOT, chain, replay, run, sun

FORMATS = ROOT / "tests" / "formats"
SUN = sun([6, 7, 7, 7])


def assert_whole(results):
    assert results.slots.status.tolist() == ["optimal"] * 3
    assert results.p_available_mw[7].tolist() == [6, 7, 7]
    assert Limits(**results.settings["limits"]).vm_avg_pu[1].to_dict() == {40: 1.04}
    assert replay(chain(), SUN, results, 2).res_bus.vm_pu.tolist() == pytest.approx(results.vm_pu.loc[2].tolist())
    assert results.summary().hard_limits_held


def test_results_of_version_1():
    assert_whole(Results.load(FORMATS / "results_v1.eem"))


def test_controller_of_version_1_keeps_its_debt():
    net = pp.from_json(str(FORMATS / "net_v1.json"))
    eem = net.controller.object.iloc[-1]
    assert_whole(eem.results)
    run(net, [3])
    assert eem.results.vm_pu.loc[3, 40] < 1.04 + 1e-6  # without its debt it would rise to 1.05
