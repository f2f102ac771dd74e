"""Slow packages are imported only when they are needed."""

import subprocess
import sys

import pytest

import pp_eem
from pp_eem import choices
from pp_eem.engines.simulate import ENGINES
from pp_eem.study.runs import BASELINES
from tests.support.cases import ROOT

SCRIPT = """
import contextlib, sys
from pp_eem.cli import main

for words in (["--help"], ["compare", "--help"], ["run", "sce56", "--qmax", "1"]):
    with contextlib.suppress(SystemExit):
        main(words)
assert not {"numpy", "pandas", "pandapower", "cvxpy", "matplotlib"} & set(sys.modules)

sys.modules["matplotlib"] = None  # pandapower imports it if it can; any import of ours would now fail
import pandapower, pandas, pp_eem
from tests.data.village import village

saved = pandapower.from_json("tests/formats/net_v1.json")
assert any(type(controller) is pp_eem.EEMController for controller in saved.controller.object)
from pp_eem import *

results = simulate(village(), {("sgen", "p_mw"): pandas.DataFrame({0: [2.0]})}, engine="fast")
assert results.summary().hard_limits_held
assert "keeps all limits" in results._repr_html_()
assert "cvxpy" not in sys.modules

del sys.modules["matplotlib"]
assert pp_eem.plots.plot_voltages
"""


def test_the_help_and_a_run_import_only_what_they_use():
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_the_package_lists_its_names_and_has_no_others():
    assert set(pp_eem.__all__) <= set(dir(pp_eem))
    assert all(hasattr(pp_eem, name) for name in pp_eem.__all__)
    with pytest.raises(AttributeError, match="simulated"):
        _ = pp_eem.simulated


def test_the_flags_offer_every_engine_and_baseline():
    assert tuple(ENGINES) == choices.ENGINE_NAMES
    assert (*choices.SCHEME_NAMES, *BASELINES) == choices.ALL_SCHEMES
