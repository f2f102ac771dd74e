"""The examples in the docstrings of the studies run as written."""

import doctest

import pytest

from pp_eem import bus_capacity, compare, connection, hosting_capacity, reinforce, remedies, run_study, simulate


@pytest.mark.usefixtures("unchecked_fast_engine")
@pytest.mark.parametrize(
    "function", [simulate, run_study, compare, remedies, hosting_capacity, bus_capacity, connection, reinforce]
)
def test_a_studys_example_runs(function):
    (example,) = doctest.DocTestFinder().find(function)
    assert example.examples
    assert not doctest.DocTestRunner().run(example).failed
