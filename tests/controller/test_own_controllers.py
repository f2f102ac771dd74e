"""Controllers, run functions and control loops that users write themselves."""

import copy

import numpy as np
import pandapower as pp
import pytest
from pandapower.contingency import run_contingency
from pandapower.control import CharacteristicControl, prepare_run_ctrl, run_control
from pandapower.control.basic_controller import Controller
from pandapower.control.util.characteristic import Characteristic
from pandapower.timeseries import OutputWriter

from pp_eem import EEMController, EEMWarning, Limits, NetError, simulate
from tests.support.cases import At, add_profiles, behind_tap_changer, chain, run, sun

CURTAILING = {"scheme": "deterministic", "limits": Limits(q_max=0)}
HOOKS = ("initialize_control", "level_reset", "is_converged", "control_step", "finalize_control", "finalize_step")


class Once(Controller):
    """Calls `action(net, time)` in one control step of each time step."""

    def __init__(self, net, action, **options):
        super().__init__(net, **options)
        self.action, self.time = action, 0

    def time_step(self, net, time):
        self.time = time

    def initialize_control(self, net):
        self.done = False

    def is_converged(self, net):
        return self.done

    def control_step(self, net):
        self.action(net, self.time)
        self.done = True


class Droop(Controller):
    """Moves a column of one sgen towards `at_1_pu + slope * (vm - 1)`."""

    def __init__(self, net, sgen, column, at_1_pu, slope):
        super().__init__(net)
        self.sgen, self.column, self.at_1_pu, self.slope = sgen, column, at_1_pu, slope

    def gap(self, net):
        vm = net.res_bus.vm_pu[net.sgen.bus[self.sgen]]
        return self.at_1_pu + self.slope * (vm - 1) - net.sgen.at[self.sgen, self.column]

    def is_converged(self, net):
        return abs(self.gap(net)) < 1e-3

    def control_step(self, net):
        net.sgen.at[self.sgen, self.column] += 0.8 * self.gap(net)


def two_plants():
    net = chain()
    pp.create_sgen(net, 30, 1, sn_mva=3, index=8)
    return net


@pytest.mark.parametrize(("level", "order"), [(-2, 0), (-1, 200), (2000, 0)])
def test_every_hook_of_another_controller_reads_the_available_power(level, order):
    net, seen = add_profiles(chain(), sun([6, 6])), {}
    reader = Once(net, lambda *_: None, level=level, order=order)

    def reading(hook, method):
        return lambda net, *time: seen.setdefault(hook, set()).add(net.sgen.p_mw[7]) or method(net, *time)

    for hook in HOOKS:
        setattr(reader, hook, reading(hook, getattr(reader, hook)))
    eem, writer = EEMController(net, **CURTAILING), OutputWriter(net, log_variables=[("sgen", "p_mw")])
    run(net, range(2))
    assert seen == {hook: {6} for hook in HOOKS}
    assert eem.results.vm_pu[40].tolist() == pytest.approx([1.05, 1.05])
    assert writer.output["sgen.p_mw"][7].tolist() == eem.results.p_mw[7].tolist()


@pytest.mark.parametrize("eem_first", [True, False])
def test_a_battery_rule_stores_the_peak(eem_first):
    def store(net, _):
        net.storage.p_mw = max(net.sgen.p_mw[7] - 3, 0)

    net = add_profiles(chain(), sun([6, 2, 5]))
    pp.create_storage(net, 40, 0, max_e_mwh=50)
    makers = [lambda: EEMController(net, **CURTAILING), lambda: Once(net, store)]
    eem = [make() for make in makers[:: 1 if eem_first else -1]][0 if eem_first else 1]
    writer = OutputWriter(net, log_variables=[("res_storage", "p_mw")])
    run(net, range(3))
    assert writer.output["res_storage.p_mw"][0].tolist() == [3, 0, 2]
    assert eem.results.p_mw[7].tolist() == pytest.approx([6, 2, 5])


def test_a_power_flow_that_another_controller_runs_has_the_setpoints():
    net, seen = chain(), []

    def look(net):
        pp.runpp(net)
        seen.extend([net.res_bus.vm_pu[40], net.sgen.p_mw[7]])

    At(net, 0, look, "finalize_control")
    eem = EEMController(net, **CURTAILING)
    run(net, [0])
    assert seen == pytest.approx([1.05, 6])
    assert eem.results.summary().hard_limits_held


@pytest.mark.parametrize("curve", [("q_mvar", 0, -10), ("p_mw", 1, -10), ("scaling", 1, -10)], ids=str)
def test_a_controller_that_adjusts_an_sgen_owns_it(curve):
    net = two_plants()
    eem, droop = EEMController(net, **CURTAILING), Droop(net, 8, *curve)
    with pytest.warns(EEMWarning, match=r"controller 1 \(Droop\) adjusts sgen 8") as caught:
        run(net, range(2))
    assert len(caught) == 1
    assert abs(droop.gap(net)) < 1e-3
    assert net.res_sgen.q_mvar[8] == net.sgen.q_mvar[8]
    assert eem.results.p_mw.columns.tolist() == [7]
    assert eem.results.vm_pu[40].tolist() == pytest.approx([1.05, 1.05])

    twin = pp.from_json_string(pp.to_json(net.__class__({**net, "controller": net.controller.iloc[:1]})))
    Droop(twin, 8, *curve)
    run(twin, [2])
    assert twin.controller.object[0].results.p_mw.columns.tolist() == [7]
    net.controller.loc[droop.index, "in_service"] = False
    run(net, [2])
    assert eem.results.p_mw.loc[2].notna().tolist() == [True, True]


@pytest.mark.parametrize(("net", "sgens"), [(two_plants, [7, 8]), (chain, None)])
def test_a_controller_that_is_overruled_is_named(net, sgens):
    net = net()
    Droop(net, 7, "q_mvar", 0, -10)
    eem = EEMController(net, sgens, **CURTAILING)
    with pytest.warns(EEMWarning, match=r"controller 0 \(Droop\) also sets sgen 7.*overrules") as caught:
        run(net, range(2))
    assert len(caught) == 1
    assert eem.results.summary().hard_limits_held


def test_a_profile_of_p_and_q_stays_a_profile_and_its_q_is_named():
    def profile(net, time):
        net.sgen.loc[7, ["p_mw", "q_mvar"]] = [5.0, 5.5][time], [0.5, 0.55][time]

    net = two_plants()
    Once(net, profile)
    eem = EEMController(net, **CURTAILING)
    with pytest.warns(EEMWarning, match=r"\(Once\) also sets sgen 7"):
        run(net, range(2))
    assert eem.results.p_available_mw[7].tolist() == [5, 5.5]


@pytest.mark.parametrize("hook", ["time_step", "finalize_control"])
def test_reactive_power_from_another_hook_is_named_only_if_it_is_overruled(hook):
    def study(q_mvar):
        net = chain()
        net.sgen.q_mvar = 0.1
        At(net, 0, lambda net: setattr(net.sgen, "q_mvar", q_mvar), hook)
        EEMController(net, **CURTAILING)
        run(net, range(2))

    study(0.0)
    with pytest.warns(EEMWarning, match=r"controller 0 \(At\) also sets sgen 7"):
        study(0.5)


@pytest.mark.parametrize("scheme", ["none", "ergodic"])
def test_a_profile_written_in_control_step_is_no_curtailment(scheme):
    net = chain()
    Once(net, lambda net, time: setattr(net.sgen, "p_mw", [3.0, 2.0, 0.0][time]))
    eem = EEMController(net, scheme=scheme)
    run(net, range(3))
    assert eem.results.p_available_mw[7].tolist() == [3, 2, 0]
    assert eem.results.summary().curtailed_mwh == pytest.approx(0, abs=1e-6)


def volt_watt(net):
    curve = Characteristic(net, [1.0, 1.2], [6.0, 2.0])
    CharacteristicControl(net, "sgen", "p_mw", 7, "res_bus", "vm_pu", 40, curve.index)


@pytest.mark.parametrize("add", [volt_watt, lambda net: Droop(net, 7, "p_mw", 6, -20)])
def test_without_control_what_a_volt_watt_curve_takes_off_is_curtailment(add):
    net = add_profiles(chain(), sun([6, 6]))
    add(net)
    eem = EEMController(net, scheme="none")
    run(net, range(2))
    assert eem.results.p_available_mw[7].tolist() == pytest.approx([6, 6])
    np.testing.assert_allclose(eem.results.slots.curtailed_mw, 20 * (eem.results.vm_pu[40] - 1), atol=2e-3)


def test_a_controller_outside_the_nets_table_is_followed():
    net, seen = two_plants(), []

    def couple(*_):
        seen.append(net.sgen.p_mw[7])
        net.sgen.loc[8, "p_mw"] = 2.0

    eem, multinet = EEMController(net, [7], **CURTAILING), pp.create_empty_network()
    loop = prepare_run_ctrl(net, None)
    loop["controller_order"].insert(2, [(Once(multinet, couple), multinet)])
    run_control(net, loop)
    assert seen == [6]
    assert (net.res_sgen.p_mw[8], eem.results.vm_pu.loc[0, 40]) == pytest.approx((2, 1.05))


def solver_of(*tables):
    def solve(net, **_):
        twin = copy.deepcopy(net)
        pp.runpp(twin)
        net.update({name: twin[name] for name in ("converged", *tables)})

    return solve


@pytest.mark.parametrize("earlier", [lambda net: None, pp.rundcpp, lambda net: pp.runpp(net, trafo_model="pi")])
def test_another_solver_serves_whatever_ran_before(earlier):
    net = behind_tap_changer()
    earlier(net)
    eem = EEMController(net, **CURTAILING)
    run(net, range(2), run=solver_of("res_bus", "res_line", "res_trafo", "res_sgen", "res_ext_grid"))
    assert eem.results.vm_pu[40].tolist() == pytest.approx([1.05, 1.05], abs=1e-8)


@pytest.mark.parametrize("is_blank", [False, True])
@pytest.mark.parametrize("table", ["res_storage", "res_switch", "res_sgen", "res_ext_grid"])
def test_a_result_table_that_another_solver_leaves_empty_is_named(table, is_blank):
    net = chain()
    pp.create_switch(net, 40, pp.create_bus(net, 20), "b", z_ohm=0.1)
    pp.create_storage(net, 40, 0.0, max_e_mwh=2.0, sn_mva=1.0, soc_percent=50.0)
    EEMController(net, storages="all")

    def solve(net, **_):
        solver_of(*(name for name in net if name.startswith("res_")))(net)
        net[table] = net[table] * np.nan if is_blank else net[table].iloc[:0]

    with pytest.raises(NetError, match=f"left no {table}.p_"):
        run(net, [0], run=solve)
    assert net.storage.soc_percent[0] == 50


def test_results_that_another_solver_leaves_out_are_named():
    net = chain()
    EEMController(net, **CURTAILING)
    with pytest.raises(NetError, match=r"left no res_line.pl_mw and res_line.loading_percent"):
        run(net, range(2), run=solver_of("res_bus", "res_sgen", "res_ext_grid"))
    assert net.sgen.p_mw[7] == 6


@pytest.mark.parametrize("engine", ["pandapower", "fast"])
def test_options_of_an_earlier_power_flow_do_not_count(engine):
    def loading(earlier, present):
        net = behind_tap_changer()
        net.ext_grid.vm_pu, net.trafo["max_loading_percent"] = 0.96, 10.0
        pp.runpp(net, **earlier)
        pp.set_user_pf_options(net, **present)
        return simulate(net, sun([6]), engine=engine, **CURTAILING).p_mw.loc[0, 7]

    by_current, power = loading({}, {}), {"trafo_loading": "power"}
    assert loading(power, {}) == pytest.approx(by_current)
    assert loading({}, power) > by_current + 0.05


def test_a_loop_that_never_runs_the_controllers_is_refused():
    net = chain()
    net.line["max_loading_percent"] = 100.0
    eem = EEMController(net)
    with pytest.raises(NetError, match=r"Step 0: the control loop .* never ran the controllers"):
        run(net, range(2), run_control_fct=run_contingency, nminus1_cases={"line": {"index": [102]}})
    assert eem.results.slots.empty


def test_a_loop_that_runs_them_twice_in_a_step_logs_that_step_twice():
    net = chain()
    eem = EEMController(net, **CURTAILING)
    with pytest.warns(EEMWarning, match="Step 5: this step has been run before"):
        run(net, [5], run_control_fct=lambda net, **options: [run_control(net, **options) for _ in range(2)])
    assert eem.results.p_available_mw[7].to_dict() == {5: 6}


def test_a_loop_of_the_users_own_works_or_is_told_why_not():
    net = chain()
    controllers = [Once(net, lambda *_: None), eem := EEMController(net, **CURTAILING)]

    def settle():
        while unsettled := [controller for controller in controllers if not controller.is_converged(net)]:
            for controller in unsettled:
                controller.control_step(net)
            pp.runpp(net)

    controllers[0].initialize_control(net)
    with pytest.raises(NetError, match="did not call initialize_control"):
        settle()
    eem.initialize_control(net)
    settle()
    with pytest.warns(EEMWarning, match="other controllers find setpoints"):
        eem.finalize_control(net)
    assert (eem.results.vm_pu.loc[0, 40], net.sgen.p_mw[7]) == pytest.approx((1.05, 6))


def test_a_controller_made_before_the_profiles_runs_all_their_steps():
    net = chain()
    eem = EEMController(net)
    run(add_profiles(net, sun([1, 2, 3])), None)
    assert eem.results.p_available_mw[7].tolist() == [1, 2, 3]


def test_a_controller_that_names_its_sgens_may_be_made_second():
    net = two_plants()
    net.sgen.p_mw = 1.0
    rest, one = EEMController(net, **CURTAILING), EEMController(net, [8], **CURTAILING)
    run(net, range(2))
    assert (rest.results.p_mw.columns.tolist(), one.results.p_mw.columns.tolist()) == ([7], [8])
