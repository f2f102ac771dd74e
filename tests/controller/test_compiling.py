"""Compiling is said once, before any progress bar, and only if it takes place."""

import re
import sys

import numba
import pytest
from numba.core import event
from pandapower.timeseries import run_timeseries

from pp_eem import EEMController, Limits, simulate
from pp_eem.plugin import compiling
from tests.support.cases import add_profiles, chain, ring, sun


def kernel(module="pp_eem.new"):
    """One that numba has never seen."""

    def nothing():
        pass

    nothing.__module__ = module
    return numba.njit(nothing)


@pytest.fixture
def installed(monkeypatch):
    """Makes the process one that starts after an install. The list gets each rehearsal."""
    compiler, rehearsed = compiling._Compiler(), []
    monkeypatch.setattr(compiling, "_compiler", compiler)
    monkeypatch.setattr(compiling, "_trees_are_compiled", kernel())
    monkeypatch.setattr(compiling, "_meshes_are_compiled", kernel())
    monkeypatch.setattr(compiling, "_rehearse", lambda _, is_meshed: rehearsed.append(is_meshed) or kernel()())
    with event.install_listener("numba:compile", compiler):
        yield rehearsed


def own_loop(net):
    EEMController(add_profiles(net, sun([6, 6])))
    run_timeseries(net, range(2))


@pytest.mark.parametrize("run", [own_loop, lambda net: simulate(net, sun([6, 6]), engine="fast", progress=True)])
def test_it_is_said_once_and_before_the_bar(run, installed, capsys):
    run(chain())
    assert installed == [False]
    run(ring())
    assert installed == [False, True]
    printed = capsys.readouterr()
    assert printed.err.startswith(compiling.COMPILING)
    assert printed.err.count(compiling.COMPILING) == 1
    assert "2/2" in printed.err
    assert not printed.out


def test_nothing_is_said_or_rehearsed_if_all_is_stored(installed, capsys):
    compiling._trees_are_compiled()
    kernel("of_the_user")()
    EEMController(chain())
    assert (installed, capsys.readouterr().err) == ([], "")


def test_a_kernel_that_no_rehearsal_reaches_is_announced_but_not_by_a_worker(installed, capsys):
    compiling.become_worker()
    kernel()()
    assert not capsys.readouterr().err
    compiling._compiler.is_worker = False
    kernel()()
    assert re.match(f"{compiling.COMPILING}.*NUMBA_CACHE_DIR", capsys.readouterr().err)


def test_an_interrupted_rehearsal_is_repeated(installed, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    net = chain()
    with monkeypatch.context() as patch:
        patch.setattr(compiling, "_rehearse", interrupt)
        with pytest.raises(KeyboardInterrupt):
            EEMController(net)
    assert net.controller.empty
    EEMController(net)
    assert installed == [False]


@pytest.mark.parametrize(("is_meshed", "net"), [(False, chain), (True, ring)])
def test_the_rehearsal_calls_every_kernel_that_a_plain_run_needs(is_meshed, net, monkeypatch):
    called = set()

    def recording(name, function):
        return lambda *args, **named: called.add(name) or function(*args, **named)

    def run():
        grid = add_profiles(net(), sun([0, 6, 6, 14, 0]))
        EEMController(grid, limits=Limits(q_max=0.3))
        run_timeseries(grid, range(5), verbose=False)

    # First without the recorders, which numba could not compile into a caller.
    compiling._rehearse(EEMController, is_meshed)
    run()
    for module in [module for name, module in sys.modules.items() if name.startswith("pp_eem.")]:
        for name, value in list(vars(module).items()):
            if numba.extending.is_jitted(value):
                monkeypatch.setattr(module, name, recording(name, value))
    run()
    needed = called.copy()
    called.clear()
    compiling._rehearse(EEMController, is_meshed)
    assert len(needed) > 10
    assert needed <= called
