"""The examples in the docstrings of `pp_eem.profiles` and `pp_eem.networks` run as written."""

import copy
import doctest
import functools
import inspect

import pytest
import simbench

from pp_eem import networks, profiles

PUBLIC = [getattr(module, name) for module in (networks, profiles) for name in module.__all__]
FUNCTIONS = [one for one in PUBLIC if inspect.isfunction(one)]


load_once = functools.cache(simbench.get_simbench_net)


@pytest.mark.xdist_group("examples")
@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_functions_example_runs(function, monkeypatch):
    monkeypatch.setattr(simbench, "get_simbench_net", lambda code: copy.deepcopy(load_once(code)))
    (example,) = doctest.DocTestFinder().find(function)
    assert example.examples
    assert not doctest.DocTestRunner().run(example).failed
