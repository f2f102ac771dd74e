import json

import pandapower as pp
import pytest

from pp_eem import SettingsError
from pp_eem.networks import ieee123, sce56


def test_sce56_has_its_published_figures():
    net = sce56()
    assert net.bus.index.tolist() == list(range(1, 57))
    assert (len(net.line), len(net.load), net.sgen.bus.tolist()) == (55, 42, [19, 45])
    assert ((net.load.p_mw**2 + net.load.q_mvar**2) ** 0.5).sum() == pytest.approx(3.835)
    assert net.line.set_index("to_bus").loc[46, ["from_bus", "r_ohm_per_km"]].tolist() == [42, 1.915]


def test_ieee123_has_its_published_figures():
    net = ieee123(capacitors=True)
    assert (len(net.load), net.ext_grid.bus[0], net.sgen.bus[0], len(net.line)) == (85, 150, 114, 118 + 1)
    assert [net.load.p_mw.sum(), net.load.q_mvar.sum(), net.shunt.q_mvar.sum()] == pytest.approx([3.49, 1.92, -0.75])
    assert net.line.set_index("to_bus").r_ohm_per_km[2] == pytest.approx(1.3292 * 175 / 5280, rel=1e-5)


@pytest.mark.parametrize("build", [sce56, ieee123])
def test_capacitors_raise_the_voltage_and_every_bus_has_its_own_place(build):
    without, net = build(), build(capacitors=True)
    pp.runpp(without)
    pp.runpp(net)
    assert net.res_bus.vm_pu.mean() > without.res_bus.vm_pu.mean() + 0.005
    assert len({tuple(json.loads(geo)["coordinates"]) for geo in net.bus.geo}) == len(net.bus)


def test_regulators_multiply_the_voltage():
    net = ieee123(regulator_ratios={1: 1.04, 4: 1.02})
    net.load.scaling = net.sgen.scaling = 0
    pp.runpp(net)
    assert net.res_bus.vm_pu[[149, 14, 160, 114]].tolist() == pytest.approx([1.04, 1.04, 1.04, 1.04 * 1.02])
    with pytest.raises(SettingsError, match="no regulator 5"):
        ieee123(regulator_ratios={5: 1.0})
