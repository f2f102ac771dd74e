"""The studies of pandapower's tutorials on time series and control, each with the one line added.

The grids and settings are theirs (github.com/e2nIEE/pandapower, tutorials/); the profiles are synthetic.
"""

import copy
import functools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, ContinuousTapControl, DERController, DiscreteTapControl
from pandapower.control.basic_controller import Controller
from pandapower.control.controller.DERController import PQVArea4120V2, QModelConstQ
from pandapower.networks import case14, mv_oberrhein
from pandapower.timeseries import DFData, OutputWriter

from pp_eem import EEMController, EEMWarning, SettingsError
from tests.support.cases import empty_net, run

LOAD_MW, SUN_MW = [14.0, 3.0, 12.0], [17.0, 7.0, 11.0]
STEPS = range(len(SUN_MW))

pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")  # in mv_oberrhein
unrated_sgen = pytest.mark.filterwarnings("ignore:net.sgen.sn_mva is missing")


def substation(load_bus):
    return copy.deepcopy(_substation(load_bus))


@functools.cache
def _substation(load_bus):
    """A 110 kV line and a transformer, then two 20 kV lines: to bus 3, and to the sgen at bus 4."""
    net = empty_net()
    pp.set_user_pf_options(net, init_vm_pu="flat", init_va_degree="dc", calculate_voltage_angles=True)
    pp.create_buses(net, 5, [110, 110, 20, 20, 20])
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 10, "149-AL1/24-ST1A 110.0")
    pp.create_transformer(net, 1, 2, "25 MVA 110/20 kV")
    pp.create_lines(net, [2, 2], [3, 4], 10, "184-AL1/30-ST1A 20.0")
    pp.create_load(net, load_bus, 15, 10)
    pp.create_sgen(net, 4, 20, 0.15)
    data = DFData(pd.DataFrame({"load": LOAD_MW, "sgen": SUN_MW}))
    for table in ("load", "sgen"):
        ConstControl(net, table, "p_mw", [0], [table], data)
    return net


def logged(net, *variables, steps=STEPS):
    writer = OutputWriter(net, log_variables=[tuple(name.split(".")) for name in variables])
    run(net, steps)
    return [writer.output[name] for name in variables]


@functools.cache
def _oberrhein():
    return mv_oberrhein()


def oberrhein():
    return copy.deepcopy(_oberrhein())


@unrated_sgen
@pytest.mark.long
def test_time_series_keeps_its_generation_beside_an_undervoltage_that_stays(tmp_path):
    (vm_before,) = logged(substation(3), "res_bus.vm_pu")
    net = substation(3)
    OutputWriter(net, STEPS, str(tmp_path), ".xlsx", log_variables=[("res_load", "p_mw"), ("res_bus", "vm_pu")])
    eem = EEMController(net)
    with pytest.warns(EEMWarning, match="limits cannot be reached.*bus 3"):
        run(net, STEPS)
    vm, load = (pd.read_excel(tmp_path / name, index_col=0) for name in ("res_bus/vm_pu.xlsx", "res_load/p_mw.xlsx"))
    np.testing.assert_allclose(vm, eem.results.vm_pu)
    assert load[0].tolist() == LOAD_MW
    assert eem.results.p_available_mw[0].tolist() == SUN_MW
    assert eem.results.p_mw[0].sum() > 0.95 * sum(SUN_MW)
    assert (vm[3] >= vm_before[3] - 2e-3).all()


@unrated_sgen
def test_advanced_output_reduces_the_controlled_results():
    (vm_before,) = logged(substation(2), "res_bus.vm_pu")
    net = substation(2)
    writer = OutputWriter(net, log_variables=[])
    writer.log_variable("res_bus", "p_mw", index=[0, 1], eval_function=np.sum, eval_name="hv_power")
    writer.log_variable("res_bus", "vm_pu", index=[2, 3, 4], eval_function=np.max, eval_name="mv_highest")
    eem = EEMController(net)
    run(net, STEPS)
    results = eem.results
    np.testing.assert_allclose(writer.output["res_bus.p_mw"].hv_power, -results.slots.p_grid_mw)
    np.testing.assert_allclose(writer.output["res_bus.vm_pu"].mv_highest, results.vm_pu[[2, 3, 4]].max(axis=1))
    assert results.summary().hard_limits_held
    curtailed = results.slots.curtailed_mw > 1e-3
    assert curtailed.tolist() == (vm_before[2] < 0.94).tolist()
    assert results.slots.binding[curtailed].str.contains("lower voltage limit of bus 2").all()


@unrated_sgen
def test_meta_control_still_follows_its_profile_of_voltage_setpoints():
    net, vm_set_pu = substation(2), [1.01, 0.97, 1.04]
    tap = ContinuousTapControl(net, 0, 0.98, tol=1e-6)
    ConstControl(net, "controller", "object.vm_set_pu", tap.index, "vm", DFData(pd.DataFrame({"vm": vm_set_pu})))
    eem = EEMController(net)
    (vm,) = logged(net, "res_bus.vm_pu")
    assert vm[2].tolist() == pytest.approx(vm_set_pu, abs=5e-4)  # the last word is ours
    assert eem.results.summary().hard_limits_held


@pytest.mark.filterwarnings("ignore:The controller ignores net.poly_cost")
def test_many_loads_and_generators_has_no_sgen_and_is_told_so():
    net = case14()
    with pytest.warns(EEMWarning, match="no sgens, so the controller sets nothing"):
        EEMController(net)


@unrated_sgen
def test_control_loop_ends_at_the_same_taps():
    def taps(net):
        DiscreteTapControl(net, 114, 0.99, 1.01)
        ContinuousTapControl(net, 142, 0.98, tol=1e-6)
        pp.runpp(net, run_control=True)
        return net.trafo.tap_pos

    net = oberrhein()
    eem = EEMController(net)
    with pytest.warns(EEMWarning, match="below its lower voltage limit"):  # the second setpoint is low, in the dark
        pd.testing.assert_series_equal(taps(net), taps(oberrhein()), atol=1e-3)
    assert eem.results.summary().max_prediction_error_pu < 1e-7


class Battery(Controller):
    """Follows a schedule, and counts its charge."""

    SCHEDULE_MW = (0.1, 0.05, 0.1, 0.005, -0.2, 0.0)

    def time_step(self, net, time):
        self.p_mw, self.written = self.SCHEDULE_MW[time], False
        self.soc_percent = 100 * 0.25 * sum(self.SCHEDULE_MW[:time]) / net.storage.max_e_mwh[0]

    def is_converged(self, net):
        return self.written

    def control_step(self, net):
        net.storage.loc[0, ["p_mw", "soc_percent"]], self.written = (self.p_mw, self.soc_percent), True


@unrated_sgen
def test_building_a_controller_keeps_the_batterys_schedule():
    net = oberrhein()
    pp.create_storage(net, 30, 0.1, max_e_mwh=0.1)
    Battery(net)
    eem = EEMController(net)
    power, charge = logged(net, "res_storage.p_mw", "storage.soc_percent", steps=range(3))
    assert power[0].tolist() == [0.1, 0.05, 0.1]
    assert charge[0].tolist() == pytest.approx([0, 25, 37.5])
    assert eem.results.summary().max_prediction_error_pu < 1e-7


def test_der_control_keeps_its_sgens_and_can_be_logged():
    net, power = empty_net(), np.linspace(0, 5, 6)
    buses = pp.create_buses(net, 7, 20)[1:]
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, [0] * 6, buses, 5, "NAYY 4x50 SE")
    pp.create_sgens(net, buses, power, sn_mva=5)
    pp.create_loads(net, buses, power[::-1] / 2)
    DERController(net, net.sgen.index, q_model=QModelConstQ(0.5), pqv_area=PQVArea4120V2())
    alone = copy.deepcopy(net)
    pp.runpp(alone, run_control=True)
    with pytest.raises(SettingsError, match=r"\(DERController\) already sets sgens 0, 1"):
        EEMController(net)
    eem = EEMController(net, scheme="none")
    pp.runpp(net, run_control=True)
    np.testing.assert_allclose(eem.results.q_mvar.loc[0], alone.res_sgen.q_mvar, atol=1e-6)
    assert eem.results.summary().curtailed_mwh == 0
