"""Changes to a net that the controller must notice."""

import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import run_control
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

from pp_eem import EEMController, Limits
from pp_eem.plugin.fingerprint import fingerprint
from tests.support.cases import behind_tap_changer, chain


def test_the_sgens_own_limits_are_watched():
    net = chain()
    net.sgen[["min_p_mw", "max_p_mw"]] = 0.0, 6.0
    net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [0.0, 7.0], "q_min_mvar": -1.0, "q_max_mvar": 1.0}
    )
    net.sgen.loc[7, ["id_q_capability_characteristic", "curve_style"]] = 0, "straightLineYValues"
    create_q_capability_characteristics_object(net)
    for table, label, column, value in [
        ("sgen", 7, "min_p_mw", 1.0),
        ("sgen", 7, "max_p_mw", 5.0),
        ("sgen", 7, "curve_style", "constantYValue"),
        ("sgen", 7, "reactive_capability_curve", False),
        ("sgen", 7, "id_q_capability_characteristic", 1),
        ("q_capability_curve_table", 1, "q_min_mvar", -2.0),
    ]:
        before = fingerprint(net)
        net[table].loc[label, column] = value
        assert fingerprint(net) != before, column
    before = fingerprint(net)
    assert fingerprint(net) == before
    net.q_capability_characteristic.q_max_characteristic.iloc[0].y_vals = [2.0, 2.0]
    assert fingerprint(net) != before


@pytest.mark.parametrize(
    "change",
    [
        ("shunt", "id_characteristic_table", 1),
        ("shunt", "step_dependency_table", False),
        ("shunt_characteristic_table", "q_mvar", -1.0),
        ("trafo", "id_characteristic_table", 1),
        ("trafo_characteristic_table", "voltage_ratio", 0.98),
    ],
    ids=str,
)
def test_a_change_of_a_characteristic_table_is_followed(change):
    net = behind_tap_changer()
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": [0, 1], "step": 1, "q_mvar": [-0.1, -1.0], "p_mw": 0.0}
    )
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": [0, 1], "step": 0, "voltage_ratio": [1.0, 0.98], "angle_deg": 0.0}
    ).assign(vk_percent=12.0, vkr_percent=0.3)
    pp.create_shunt(net, 40, -1.0, step_dependency_table=True, id_characteristic_table=0)
    net.trafo.loc[0, ["tap_dependency_table", "id_characteristic_table"]] = True, 0
    eem = EEMController(net, scheme="deterministic", limits=Limits(q_max=0))
    run_control(net)
    table, column, value = change
    net[table].loc[0, column] = value
    run_control(net)
    assert eem.results.p_mw.loc[1, 7] < eem.results.p_mw.loc[0, 7] - 0.1
    assert net.res_bus.vm_pu[40] == pytest.approx(1.05, abs=1e-6)
