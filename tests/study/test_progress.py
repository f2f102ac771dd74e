"""Each bar has the name of its run, and a search has one."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest
import tqdm.std

from pp_eem import compare, hosting_capacity, remedies
from pp_eem.engines.progress import Bar
from pp_eem.study import size_search
from tests.support.cases import chain, sun

pytestmark = pytest.mark.usefixtures("unchecked_fast_engine")


def bars(capsys):
    """For each line of stderr, the labels that it has shown."""
    printed = capsys.readouterr()
    assert not printed.out
    return [list(dict.fromkeys(re.findall(r"\r([^\r]*?): +\d+%", line))) for line in printed.err.split("\n")[:-1]]


def test_a_bar_has_the_name_of_its_measure_or_scheme(capsys):
    remedies(chain(), sun([6]), costs=None, progress=True)
    assert bars(capsys) == [["curtail-only"], ["reactive-power"], ["averaging"], ["local-curves"], ["all"]]
    compare(chain(), sun([1]), schemes=["foresight"], hindsight=True, engine="fast", progress=True)
    assert bars(capsys) == [["foresight"], ["hindsight"]]
    with ThreadPoolExecutor(1) as executor:
        compare(chain(), sun([6]), schemes=["none", "ergodic"], engine="fast", executor=executor, progress=True)
    assert bars(capsys) == [["none and ergodic"]]


@pytest.mark.parametrize("progress", [True, False])
def test_a_search_has_one_bar(progress, monkeypatch, capsys):
    for name, value in {"STEP": 2.0, "DOUBLE": 1}.items():
        monkeypatch.setattr(size_search, name, value)
    hosting_capacity(chain(), sun([3]), scheme="none", progress=progress)
    assert bars(capsys) == ([["search, run 1 (size x1)", "search, run 2 (size x2)"]] if progress else [])


def test_a_slow_first_slot_does_not_count_for_the_time_that_is_left(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(tqdm.std, "time", lambda: now[0])
    with Bar("run", is_shown=True) as bar:
        bar.start(100, "slot")
        for seconds in (30.0, 0.5, 0.5):
            now[0] += seconds
            bar.advance(1)
    assert set(re.findall(r"<(\d\d):", capsys.readouterr().err)) == {"00"}
