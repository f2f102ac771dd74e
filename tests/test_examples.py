import re
import runpy

import pytest
from matplotlib import pyplot

from tests.support.cases import ROOT


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Run an example, which must show one figure with data for the gallery."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    shown = []
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf()))

    def run(name):
        names = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
        (figure,) = shown
        assert figure.axes[0].has_data()
        return names

    yield run
    pyplot.close("all")


def test_each_example_has_a_test():
    assert [path.name for path in (ROOT / "examples").glob("*.py") if f"test_{path.stem}" not in globals()] == []


@pytest.mark.long
def test_existing_script(example):
    names = example("existing_script")
    assert names["eem"].results.summary().max_loading_percent == pytest.approx(100)
    assert names["writer"].output["res_bus.vm_pred_pu"].min().min() > 1


def test_tap_changer(example):
    names = example("tap_changer")
    assert names["writer"].output["trafo.tap_pos"][0].nunique() > 2
    assert names["results"].summary().max_vm_pu == pytest.approx(1.06)


@pytest.mark.long
def test_own_csv_files(example, tmp_path):
    costs = example("own_csv_files")["comparison"].summary().cost
    assert costs.ergodic < costs.deterministic
    assert (tmp_path / "out/own_csv_files/report.html").is_file()


@pytest.mark.long
def test_hosting_capacity(example):
    shares = example("hosting_capacity")["table"].max_curtailed_share
    assert shares.filter(like="ergodic").is_monotonic_increasing
    assert shares["ergodic 6 MW"] < shares["deterministic 6 MW"]


def test_inverter_overload(example, capsys):
    summary = example("inverter_overload")["summary"]
    without, with_overload = map(float, re.findall(r"cost +(\S+)", capsys.readouterr().out))
    assert with_overload < without - 10
    assert summary.max_inverter_percent > 120
    assert summary[["hard_limits_held", "average_limits_held", "excursion_limits_held"]].all()


def test_tap_control(example):
    table = example("tap_control")["table"]
    assert table.loc["curtailed_mwh", "controlled tap"] < table.loc["curtailed_mwh", "fixed tap"] / 2
    assert table.loc["min_vm_pu"].min() > 0.97


def test_warm_transformer(example):
    table = example("warm_transformer")["table"]
    assert table.loc["curtailed_mwh"].is_monotonic_decreasing
    assert table.thermal[["hard_limits_held", "excursion_limits_held"]].all()


def test_battery(example):
    cost = example("battery")["table"].loc["cost"]
    assert cost["ergodic"] < min(cost["self-consumption"], cost["idle"])


def test_bus_capacity(example):
    table = example("bus_capacity")["found"].summary().drop(1)
    assert (table.flexible_mw > table.firm_mw).all()
    assert table.firm_mw.min() > 0


def test_connection(example, capsys):
    example("connection")
    assert re.findall(r"MW: (\w+)", capsys.readouterr().out) == ["firm", "reinforce", "flexible"]


@pytest.mark.long
def test_reinforcement(example):
    names = example("reinforcement")
    assert names["alone"].annual_cost > names["beside_control"].annual_cost > 0


def test_waiting_loads(example):
    table = example("waiting_loads")["table"]
    assert table.loc["max_loading_percent", "none"] > 130
    assert table.ergodic[["hard_limits_held", "deadlines_held"]].all()
    assert table.loc["cost", "ergodic"] < 0.9 * table.loc["cost", "none"]


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
def test_wrong_model(example):
    table = example("wrong_model")["table"]
    assert table.loc["share_beyond_hard_limits", "no meter"] > 0.3
    assert table.loc["share_beyond_hard_limits", "one meter"] == 0
    assert table.loc["curtailed_mwh", "one meter"] < 1.01 * table.loc["curtailed_mwh", "true model"]


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
def test_without_foresight(example):
    beyond = example("without_foresight")["table"].loc["share_beyond_hard_limits"]
    assert beyond["perfect"] <= beyond["robust"] <= 0.02 < beyond["persistence"]


@pytest.mark.filterwarnings("ignore:The curves are fitted on only")
def test_local_curves(example):
    highest = example("local_curves")["voltages"].max()
    assert 1.054 < highest["on the curve"] < 1.055 < highest["without"]


def test_three_phases(example):
    names = example("three_phases")
    assert names["table"].loc["max_vm_pu", "none"] > 1.11
    assert names["table"].deterministic.hard_limits_held
    assert names["runs"]["none"].vm_pu.T.groupby("bus").mean().max(axis=None) < 1.1
