"""Compiled code is never stale, and never reads beyond an array."""

import importlib
import pkgutil
import shutil
from dataclasses import replace

import numba
import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher

import pp_eem
from pp_eem import simulate
from pp_eem.common import jit
from pp_eem.dispatch import ac
from pp_eem.dispatch.balanced import less_inverters
from pp_eem.dispatch.tree.formulation import solve_on_tree
from tests.support.cases import ROOT, chain, sun


def kernels():
    for found in pkgutil.walk_packages(pp_eem.__path__, "pp_eem."):
        if found.name.split(".")[1] not in ("__main__", "feeder_tables"):
            members = vars(importlib.import_module(found.name)).values()
            yield from (k for k in members if isinstance(k, Dispatcher) and k.py_func.__module__ == found.name)


def modules_called_by(kernel):
    """By the functions themselves, where the stamp goes by the text of the imports."""
    function = kernel.py_func
    used = [function.__globals__.get(name) for name in function.__code__.co_names]
    return {function.__module__}.union(*(modules_called_by(k) for k in used if isinstance(k, Dispatcher)))


def stamps(modules):
    for cached in (jit.stamp, jit._imported_by, jit._source):
        cached.cache_clear()
    return {module: jit.stamp(module) for module in modules}


def test_the_stamp_follows_every_file_that_a_kernel_reaches(tmp_path, monkeypatch):
    pairs = {(k.py_func.__module__, called) for k in kernels() for called in modules_called_by(k)}
    pairs.add(("pp_eem.dispatch.tree.interior_point", "pp_eem.grid.feeder"))  # for its constants alone
    assert any(called.endswith("energy_value") and caller != called for caller, called in pairs)
    shutil.copytree(ROOT / "pp_eem", tmp_path / "pp_eem", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(jit, "ROOT", tmp_path)
    try:
        for changed in {called for _, called in pairs}:
            callers = [caller for caller, called in pairs if called == changed]
            before = stamps(callers)
            with tmp_path.joinpath(*changed.split(".")).with_suffix(".py").open("a") as file:
                file.write("# changed\n")
            assert not before.items() & stamps(callers).items(), changed
    finally:
        stamps([])


def test_a_kernel_refuses_an_index_beyond_its_array():
    with pytest.raises(IndexError):
        less_inverters(np.zeros((1, 2)), np.array([5]), np.ones((1, 1)))


@pytest.mark.parametrize("name", ["premium", "demand_p", "v_root"])
def test_lengths_are_checked_before_the_solver_sees_them(name, monkeypatch):
    def with_one_more(problem, *others):
        owner = problem if hasattr(problem, name) else problem.grid
        wrong = replace(owner, **{name: np.append(getattr(owner, name), 1.0)})
        return solve_on_tree(wrong if owner is problem else replace(problem, grid=wrong), *others)

    monkeypatch.setattr(ac, "solve_on_tree", with_one_more)
    with pytest.raises(ValueError, match=f"{name} has . entries, and must have"):
        simulate(chain(), sun([6]), engine="fast")


DAMAGES = {
    "empty": lambda content: b"",
    "zeros": lambda content: bytes(len(content)),
    "cut": lambda content: content[: len(content) // 2],
    "one bit": lambda content: content[:-40] + bytes([content[-40] ^ 1]) + content[-39:],
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_cache_is_compiled_again(damage, suffix, tmp_path, monkeypatch):
    def was_loaded():
        def twice(x):
            return 2 * x

        kernel = jit.compiled(twice)
        assert kernel(2) == 4
        return bool(kernel.stats.cache_hits)

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert [was_loaded(), was_loaded()] == [False, True]
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGES[damage](path.read_bytes()))
    assert [was_loaded(), was_loaded()] == [False, True]
