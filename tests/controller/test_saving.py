import copy
import pickle
import subprocess
import sys

import pandapower as pp
import pandas as pd
import pytest
from pandapower.toolbox import nets_equal

from pp_eem import DataError, EEMController, Limits, Prices, Results
from tests.support.cases import add_profiles, chain, run, sun

pytestmark = pytest.mark.filterwarnings("ignore:.*hard limit (that the model held|in the first slot):pp_eem.EEMWarning")


def controlled(**options):
    net = add_profiles(chain(), sun([6, 7, 7, 1, 6.5, 7]))
    limits = Limits((0.95, pd.Series({40: 1.04})), max_excursion=pd.Timedelta("30min"), q_max=0.1, overload=1.1)
    EEMController(net, limits=limits, prices=Prices(pd.Series([100, 90, 80, 70, 60, 50 / 3]), 10), **options)
    return net


def controller(net):
    return net.controller.object.iloc[-1]


def assert_same(results, expected, tolerance=1e-7):
    for name in ("vm_pu", "p_mw", "q_mvar", "duals", "buses", "sgens"):
        pd.testing.assert_frame_equal(getattr(results, name), getattr(expected, name), atol=tolerance)
    pd.testing.assert_frame_equal(results.slots.drop(columns="solve_s"), expected.slots.drop(columns="solve_s"))


@pytest.mark.parametrize(
    "duplicate",
    [copy.deepcopy, lambda net: pickle.loads(pickle.dumps(net)), lambda net: pp.from_json_string(pp.to_json(net))],
    ids=["deepcopy", "pickle", "json"],
)
@pytest.mark.parametrize(
    "options",
    [{}, {"model": "ldf"}, {"forecast": "persistence"}, {"scheme": "subgradient", "step_size": 2.0}],
    ids=str,
)
@pytest.mark.parametrize("stop", [0, 3])
def test_a_run_saved_and_resumed_equals_an_unbroken_one(duplicate, options, stop):
    unbroken, net = controlled(**options), controlled(**options)
    run(unbroken, range(6))
    if stop:
        run(net, range(stop))
        del net["output_writer"]
    resumed = duplicate(net)
    assert controller(resumed) == controller(net)
    run(resumed, range(stop, 6))
    assert_same(controller(resumed).results, controller(unbroken).results)
    assert len(controller(net).results.slots) == stop


def test_a_copy_equals_its_net():
    net = controlled(model="ldf")
    pp.runpp(net, run_control=True)
    assert nets_equal(net, copy.deepcopy(net))


@pytest.mark.long
def test_a_saved_net_resumes_in_a_process_that_never_imports_us(tmp_path):
    unbroken, net = controlled(), controlled()
    run(unbroken, range(6))
    run(net, range(3))
    pp.to_json(net, str(tmp_path / "net.json"))
    pp.to_pickle(net, str(tmp_path / "net.p"))
    script = """
import pandapower as pp
from pandapower.timeseries import run_timeseries
for name, net in (("json", pp.from_json("net.json")), ("pickle", pp.from_pickle("net.p"))):
    run_timeseries(net, range(3, 6), verbose=False, numba=False)
    net.controller.object.iloc[-1].results.save(name)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    for name in ("json", "pickle"):
        assert_same(Results.load(tmp_path / name), controller(unbroken).results)


def test_a_loaded_controller_can_be_reset_before_it_runs():
    net = controlled()
    run(net, range(6))
    loaded = pp.from_json_string(pp.to_json(net))
    controller(loaded).reset()
    assert controller(loaded).results.slots.empty
    run(loaded, range(6))
    assert_same(controller(loaded).results, controller(net).results)


def test_a_newer_format_is_refused_by_name():
    saved = controller(controlled()).to_dict()
    with pytest.raises(DataError, match=r"format version 99.*Upgrade pp_eem"):
        EEMController.from_dict({**saved, "format_version": 99})
