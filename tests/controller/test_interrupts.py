"""A real Ctrl-C, also in compiled code, ends the run cleanly."""

import signal

import numba.core.serialize
import pandas as pd
import pytest
from pandapower.timeseries import OutputWriter
from pandapower.timeseries.run_time_series import init_time_series, run_time_step

from pp_eem import EEMController, Limits, hindsight, simulate
from pp_eem.common import interrupts
from pp_eem.plugin import compiling
from tests.support.cases import add_profiles, chain, run, sun

LIMITS = Limits(q_max=0)


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


@pytest.fixture(autouse=True)
def python_handles_ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def with_ctrl_c_in_a_kernel(call, nth):
    """A kernel looks its result's type up in a dict of numba's, from Python. Return how often that happened."""
    calls = 0

    class Watched(dict):
        def __getitem__(self, key):
            nonlocal calls
            calls += 1
            if calls == nth:
                ctrl_c()
            return super().__getitem__(key)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(numba.core.serialize, "_unpickled_memo", Watched())
        call()
    return calls


@pytest.mark.parametrize(
    "call",
    [
        lambda: simulate(chain(), sun([6] * 3), limits=LIMITS, engine="fast"),
        lambda: simulate(chain(), sun([6] * 3), limits=LIMITS),
        lambda: hindsight(chain(), sun([6] * 2), limits=LIMITS, model="ac"),
    ],
    ids=["fast", "pandapower", "hindsight"],
)
def test_ctrl_c_in_compiled_code_is_a_keyboard_interrupt(call):
    call()
    calls = with_ctrl_c_in_a_kernel(call, 0)
    for nth in range(1, calls, calls // 6):
        with pytest.raises(KeyboardInterrupt):
            with_ctrl_c_in_a_kernel(call, nth)


def test_a_time_series_goes_on_after_ctrl_c_as_if_there_had_been_none():
    def prepared():
        net = add_profiles(chain(), sun([6, 7, 5]))
        return net, EEMController(net, limits=LIMITS)

    run(prepared()[0], range(3))
    net, unbroken = prepared()
    calls = with_ctrl_c_in_a_kernel(lambda: run(net, range(3)), 0)
    for nth in range(1, calls, calls // 7):
        net, eem = prepared()
        with pytest.raises(KeyboardInterrupt):
            with_ctrl_c_in_a_kernel(lambda net=net: run(net, range(3)), nth)
        assert net.sgen.p_mw[7] in (6, 7, 5)
        if rest := range(len(eem.results.slots), 3):
            run(net, rest)
        pd.testing.assert_frame_equal(eem.results.p_mw, unbroken.results.p_mw)


def test_the_first_ctrl_c_waits_and_the_second_does_not():
    reached = []

    def twice():
        with interrupts.held():
            ctrl_c()
            reached.append("first")
            ctrl_c()
            reached.append("second")

    with pytest.raises(KeyboardInterrupt):
        twice()
    assert reached == ["first"]


def test_ctrl_c_does_not_wait_for_the_first_compilation(monkeypatch):
    reached = []
    monkeypatch.setattr(compiling, "_tiny_net", lambda _: (ctrl_c(), reached.append("later")))
    with pytest.raises(KeyboardInterrupt), interrupts.held():
        compiling._rehearse(EEMController, is_meshed=False)
    assert not reached


def test_a_program_s_own_handler_gets_the_signal():
    got = []
    signal.signal(signal.SIGINT, lambda *_: got.append("handler"))
    with interrupts.held():
        ctrl_c()
        got.append("block")
    signal.signal(signal.SIGINT, signal.default_int_handler)
    assert got == ["block", "handler"]


def test_a_loop_of_one_s_own_leaves_the_available_power_after_an_error():
    """`run_time_step` was imported when the tests were collected, and so before any controller was made."""
    net = chain()
    EEMController(net, limits=LIMITS)
    OutputWriter(net, output_path=None)
    variables = init_time_series(net, [0], verbose=False)
    with pytest.raises(ZeroDivisionError):
        run_time_step(net, 0, variables, output_writer_fct=lambda *_: 1 / 0)
    assert net.sgen.p_mw[7] == 6
