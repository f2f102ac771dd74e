"""A device, a policy and a kind of limit are one class each, and need no change to the package."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_eem import (
    DataError,
    EEMController,
    EEMWarning,
    Limits,
    Prices,
    Results,
    SettingsError,
    check,
    devices,
    limits,
    policies,
    simulate,
)
from pp_eem.common.sums import added
from pp_eem.devices.device import InverterDevice
from pp_eem.dispatch.capability import Offer
from pp_eem.dispatch.quantities import Coefficients
from pp_eem.limits.kind import GridKind, Rows
from pp_eem.policies.policy import Policy
from tests.support.cases import add_profiles, chain, run, sun

ENGINES = pytest.mark.parametrize("engine", ["pandapower", "fast"])
SUN = sun([6, 6, 1, 6, 6, 6])


class Boilers(InverterDevice):
    """Loads that may draw up to their `max_p_mw`, until each has had 0.4 MWh. Heat is worth 50 a MWh."""

    name = "boiler"
    table = "load"
    p_log = "boiler_p_mw"
    q_log = "boiler_q_mvar"
    logs = (p_log, q_log)
    reads = ("max_p_mw",)

    def __init__(self, net, site, settings, claims):
        super().__init__(net, site, settings, claims)
        self.control(net.load.index[net.load.type == "boiler"])
        self.most_mw = net.load.max_p_mw[self.elements].to_numpy()
        self.state["drawn_mwh"] = np.zeros(len(self.elements))

    def offer(self, moment):
        most = np.clip((0.4 - self.state["drawn_mwh"]) / self.settings.hours, 0, self.most_mw)
        nothing = np.zeros(len(most))
        return Offer.box(-most, nothing, nothing, nothing)._replace(premium=np.full(len(most), -50.0))

    def advance(self, record):
        rows = super().advance(record)
        self.state["drawn_mwh"] = self.state["drawn_mwh"] + rows[self.p_log].sum(axis=0) * self.settings.hours
        return rows

    @classmethod
    def tally(cls, state, block):
        return added(state, {"boiled": block.values(cls.p_log)})

    @classmethod
    def figures(cls, state, run):
        return {"boiled_mwh": state["boiled"].sum() * run.slot.total_seconds() / 3600}


class BackOff(Policy):
    """After each slot that passed a hard limit, all plants give a quarter less."""

    share = 1.0

    def plan(self, stretch):
        first = stretch.part(0, 1)
        offer = self.fleet.offer(first.at(0))
        p = np.where(self.fleet.site.inverters.is_plant, self.share * offer.p_max, offer.p_min)
        return self.plan_of(first, p[None], np.zeros((1, len(p))))

    def learn(self, plan, observed):
        if (observed.y > plan.limits.hard).any():
            self.share *= 0.75
        return super().learn(plan, observed)

    def to_plain(self):
        return {"share": self.share}

    def restore(self, plain):
        self.share = plain["share"]


class ReactiveImport(GridKind):
    """At most 0.6 Mvar from each ext_grid."""

    name = "reactive_import"
    table = "ext_grid"
    log = "q_ext_grid_mvar"
    result_column = "q_mvar"
    wording = "reactive limit"
    unit = "Mvar"
    exponent = 1
    weight = 1.0
    degree = 1
    corrected = True

    def rows(self, site, forms, settings):
        return Rows(site.ext_grids, forms.reactive_import(np.arange(len(site.ext_grids))).coefficients, hard=0.6)

    def tolerance(self, limit):
        return 1e-4


@pytest.fixture
def register():
    lists = [(entries, entries.copy()) for entries in (devices.DEVICES, limits.GRID_KINDS)]

    def add(device=Boilers, kind=None, place=0):
        devices.DEVICES[place:place] = [device] if device else []
        limits.GRID_KINDS.append(kind or ReactiveImport())
        policies.POLICIES["back-off"] = BackOff

    yield add
    policies.POLICIES.pop("back-off", None)
    for entries, before in lists:
        entries[:] = before


def village():
    net = chain()
    net.line.x_ohm_per_km = 0.05
    pp.create_load(net, 40, 9.9, 9.9, scaling=0.5, max_p_mw=0.5, type="boiler", index=8)
    pp.create_storage(net, 30, 0.0, 2.0, sn_mva=0.2, soc_percent=50.0, index=9)
    return net


def replayed(results, step):
    net = village()
    net.sgen.loc[7, ["p_mw", "q_mvar"]] = results.p_mw.loc[step, 7], results.q_mvar.loc[step, 7]
    net.load.loc[8, ["p_mw", "q_mvar", "scaling"]] = results.boiler_p_mw.loc[step, 8], 0.0, 1.0
    if not results.storage_p_mw.empty:
        net.storage.loc[9, ["p_mw", "q_mvar"]] = results.storage_p_mw.loc[step, 9], results.storage_q_mvar.loc[step, 9]
    pp.runpp(net)
    return net


@ENGINES
@pytest.mark.parametrize("place", [0, len(devices.DEVICES)], ids=["first", "last"])
def test_optimal_control_uses_a_new_device_and_holds_a_new_limit(register, engine, place):
    register(place=place)
    results = simulate(village(), SUN, engine=engine, scheme="deterministic", storages="all")
    # Heat is worth less than the grid price, so it takes only what would be curtailed.
    assert results.boiler_p_mw[8].tolist() == pytest.approx([0.5, 0.5, 0, 0.5, 0.1, 0], abs=1e-5)
    for step in (0, 2, 4):
        true = replayed(results, step)
        np.testing.assert_allclose(results.vm_pu.loc[step], true.res_bus.vm_pu, atol=1e-7)
        assert results.q_ext_grid_mvar.loc[step, 0] == pytest.approx(true.res_ext_grid.q_mvar[0], abs=1e-6)
    assert results.q_ext_grid_mvar.loc[0, 0] == pytest.approx(0.6, abs=1e-4)
    assert "reactive limit of ext_grid 0" in results.slots.binding[0]
    assert results.summary().hard_limits_held
    assert results.summary().boiled_mwh == pytest.approx(0.4)
    assert check(village()).ok


@pytest.mark.parametrize("model", ["socp", "ldf"])
def test_the_papers_models_hold_a_new_limit_on_the_ac_power_flow(register, model):
    register()
    results = simulate(village(), sun([5]), engine="fast", scheme="deterministic", model=model)
    assert replayed(results, 0).res_ext_grid.q_mvar[0] == pytest.approx(0.6, abs=1e-4)
    assert results.duals["reactive_import", 0][0] > 0


@ENGINES
def test_a_new_policy_learns_from_what_is_observed(register, engine):
    register()
    results = simulate(village(), SUN, engine=engine, scheme="back-off")
    assert results.p_mw[7].tolist() == pytest.approx([6, 4.5, 0.75, 4.5, 4.5, 4.5])
    assert results.boiler_p_mw[8].tolist() == pytest.approx([0.5, 0.5, 0.5, 0.1, 0, 0])
    assert replayed(results, 0).res_bus.vm_pu.max() > 1.06 > replayed(results, 1).res_bus.vm_pu.max()
    assert results.slots.binding[1] == "the policy"


@pytest.mark.filterwarnings("ignore:.*breaks a hard limit")
@pytest.mark.parametrize(
    "options",
    [{"scheme": "back-off"}, {"storages": "all", "forecast": "robust", "prices": Prices(100, 10)}, {"keep": []}],
    ids=str,
)
def test_they_are_saved_and_resumed(register, options, tmp_path):
    register()
    unbroken, net = (add_profiles(village(), SUN) for _ in range(2))
    expected = EEMController(unbroken, **options)
    run(unbroken, range(6))
    EEMController(net, **options)
    run(net, range(2))
    run(net := pp.from_json_string(pp.to_json(net)), range(2, 6))
    net.controller.object.iloc[-1].results.save(tmp_path / "run.eem")
    resumed = Results.load(tmp_path / "run.eem")
    assert resumed.summary().to_dict() == pytest.approx(expected.results.summary().to_dict(), abs=1e-4)
    for name in () if "keep" in options else ("p_mw", "boiler_p_mw", "q_ext_grid_mvar"):
        pd.testing.assert_frame_equal(getattr(resumed, name), getattr(expected.results, name), atol=1e-5)


@ENGINES
def test_a_new_limit_is_judged_without_control(register, engine):
    register(device=None)
    net = chain()
    net.load.q_mvar = 0.5
    results = simulate(net, sun([1]), engine=engine, scheme="none")
    assert "ext_grid 0 is at 0.9" in results.causes()["hard_limits_held"]


@ENGINES
def test_a_limit_that_was_not_measured_does_not_count_as_held(register, engine):
    class Unmeasured(ReactiveImport):
        def measure(self, logged):
            return logged.values(self.log) * np.nan

    register(device=None, kind=Unmeasured())
    with pytest.warns(EEMWarning, match="Step 0: there is no true value for the reactive limit of ext_grid 0"):
        results = simulate(chain(), sun([1]), engine=engine, scheme="none", keep=[])
    assert not results.summary().hard_limits_held
    assert "not measured at step 0" in results.causes()["hard_limits_held"]


def test_a_limit_of_an_unknown_kind_does_not_count_as_held(register):
    register(device=None)
    results = simulate(chain(), sun([1]), engine="fast")
    assert results.summary().hard_limits_held
    limits.GRID_KINDS.pop()
    assert "reactive_import cannot be judged" in results.causes()["hard_limits_held"]


def test_the_element_of_a_limit_may_be_a_pair(register, tmp_path):
    class BothWays(ReactiveImport):
        def rows(self, site, forms, settings):
            drawn = forms.reactive_import(np.array([0])).coefficients
            fed = drawn.times(-1)._replace(quantity=drawn.quantity + 1)
            return Rows(pd.MultiIndex.from_tuples([(0, "in"), (0, "out")]), Coefficients.joined([drawn, fed]), 0.6)

        def read(self, true):
            return super().read(true) * [1, -1]

    register(device=None, kind=BothWays())
    net = chain()
    net.load.q_mvar = -0.5
    simulate(net, sun([1]), engine="fast", scheme="none").save(tmp_path / "run.eem")
    assert "ext_grid (0, 'out') is at 1.0" in Results.load(tmp_path / "run.eem").causes()["hard_limits_held"]
    held = simulate(net, sun([6]), engine="fast", limits=Limits((0.9, 1.04), q_max=0.3))
    assert held.q_ext_grid_mvar.loc[0, (0, "in")] == pytest.approx(0.6, abs=1e-4)


def test_an_offer_or_a_limit_of_the_wrong_size_is_named_before_the_solver_sees_it(register):
    class TooMany(Boilers):
        def offer(self, moment):
            return Offer.box(*np.zeros((4, 2)))

    class Nowhere(ReactiveImport):
        def rows(self, site, forms, settings):
            return Rows(site.ext_grids, Coefficients.picking(np.array([0]), np.array([99]), 0), hard=0.6)

    register(TooMany)
    with pytest.raises(ValueError, match="offer of the device 'boiler' is wrong: p_min has 2 entries"):
        simulate(village(), SUN, engine="fast")
    limits.GRID_KINDS[-1] = Nowhere()
    with pytest.raises(ValueError, match="'reactive_import' has a form for a block that does not exist"):
        simulate(village(), SUN, engine="fast")


class Reversed(Boilers):
    def offer(self, moment):
        return Offer.box(*np.array([[0.0], [0.0], [1.0], [-1.0]]))


def controlling(elements, **names):
    def init(self, *arguments):
        InverterDevice.__init__(self, *arguments)
        self.control(pd.Index(elements))

    return type("Mistaken", (Boilers,), {"__init__": init, **names})


@pytest.mark.parametrize(
    ("device", "words"),
    [
        (type("Bare", (InverterDevice,), {"name": "bare"}), "Bare must set table, logs, p_log and q_log"),
        (controlling([0], table="ward"), "cannot set net.ward"),
        (controlling([99]), "names load 99, which the net lacks"),
        (controlling([7], table="sgen"), "'boiler' and 'sgen' both set sgen 7"),
        (controlling([8], logs=("p_mw",)), "both log p_mw"),
        (Reversed, "a lower bound of load 8 is above"),
    ],
)
def test_a_mistake_in_a_device_is_named(register, device, words):
    register(device)
    with pytest.raises((TypeError, ValueError), match=words):
        simulate(village(), {}, [0], engine="fast")


@pytest.mark.parametrize("change", [{"in_service": False}, {"scaling": 0.0}], ids=str)
def test_an_element_that_is_switched_off_gets_no_power(register, change):
    register()
    net = village()
    net.load.loc[8, list(change)] = list(change.values())
    assert not simulate(net, sun([6]), engine="fast", scheme="deterministic").boiler_p_mw[8].any()


def test_without_control_a_new_device_stays_as_the_net_has_it(register):
    register()
    net = village()
    net.load.loc[8, ["p_mw", "q_mvar"]] = 1.0, 0.4
    results = simulate(net, {}, [0], engine="fast", scheme="none")
    pp.runpp(net, numba=False)
    assert results.vm_pu.loc[0].tolist() == pytest.approx(net.res_bus.vm_pu.tolist())


def test_a_saved_device_whose_class_is_missing_is_named(register):
    register()
    net = add_profiles(village(), SUN)
    EEMController(net)
    run(net, [0])
    devices.DEVICES.remove(Boilers)
    with pytest.raises(DataError, match="has the device boiler, which is not known here"):
        run(pp.from_json_string(pp.to_json(net)), [1])


@ENGINES
def test_a_new_device_cannot_take_an_element_that_has_a_profile(register, engine):
    register()
    with pytest.raises(SettingsError, match="load 8 cannot be controlled: it has a profile"):
        simulate(village(), {**SUN, ("load", "p_mw"): pd.DataFrame({8: [0.3] * 6})}, engine=engine)
