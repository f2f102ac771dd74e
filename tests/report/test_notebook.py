"""What a notebook shows. Jupyter asks each value for `_repr_html_`."""

import doctest
import re

import matplotlib
import pandapower as pp
import pandas as pd
import pytest
from matplotlib import pyplot

from pp_eem import (
    DataError,
    EEMController,
    Limits,
    Results,
    Thermal,
    check,
    compare,
    hosting_capacity,
    remedies,
    simulate,
)
from pp_eem.engines.sample import Sample
from pp_eem.profiles import read_prices
from pp_eem.study import size_search
from tests.support.cases import ROOT, behind_tap_changer, chain, sun

NO_Q = Limits(q_max=0)


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(Sample, "check", lambda _: None)
    yield
    pyplot.close("all")


def shown(value):
    """The verdict in bold, and the table's rows."""
    html = value._repr_html_()
    rows = [re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row) for row in re.findall(r"<tr.*?</tr>", html, re.DOTALL)]
    return re.search("<b>(.*?)</b>", html)[1], rows


def test_amounts_have_the_currency_of_the_prices_also_after_saving(tmp_path):
    steps = pd.date_range("2024-06-21 12:00", periods=2, freq="1h")
    (tmp_path / "spot.csv").write_text("time,Price [DKK/MWh]\n2024-06-21 12:00,400\n2024-06-21 13:00,500\n")
    prices = read_prices(tmp_path / "spot.csv", steps)
    comparison = compare(chain(), sun([6, 6], steps), prices=prices, schemes=["none"], engine="fast", out=tmp_path)
    earns = f"earns {-comparison['none'].summary().cost:,.0f} DKK"
    assert earns in (tmp_path / "report.html").read_text()
    assert earns in shown(Results.load(tmp_path / "none.eem"))[0]


def test_results_show_their_verdict_and_a_small_table():
    net = chain()
    results = simulate(net, sun([6]), scheme="none", engine="fast")
    pp.runpp(net)
    income = -25 * net.res_ext_grid.p_mw[0]
    verdict, rows = shown(results)
    assert (
        verdict
        == f"The net without control earns {income:.0f} and curtails nothing, but breaks hard and average limits."
    )
    assert dict(zip(*rows, strict=True)) == {
        "": "No control",
        "Income": f"{income:.0f}",
        "Curtailed (MWh)": "0",
        "Voltage (pu)": f"1.0000 to {net.res_bus.vm_pu.max():.4f}",
        "Loading (%)": f"{net.res_line.loading_percent.max():.0f}",
        "Limits": "breaks hard and average limits",
    }


@pytest.mark.parametrize("path", sorted((ROOT / "tests" / "formats").glob("*.eem")), ids=lambda path: path.stem)
def test_stored_results_of_each_version_can_be_shown(path):
    verdict, rows = shown(Results.load(path))
    assert len(rows) == 2
    assert "nan" not in f"{verdict} {rows}"


def test_results_without_a_slot_say_so():
    results = EEMController(chain()).results
    assert "No time step has been run yet." in results._repr_html_()
    with pytest.raises(DataError, match="Run the time series first"):
        results.plot()
    assert not pyplot.get_fignums()


def test_each_study_shows_its_answer_and_a_row_for_each_run(monkeypatch):
    monkeypatch.setattr(size_search, "STEP", 2.0)
    monkeypatch.setattr(size_search, "DOUBLE", 1)
    verdict, rows = shown(compare(chain(), sun([6, 0]), schemes=["none", "ergodic"], limits=NO_Q, engine="fast"))
    assert verdict.startswith("Averaging costs")
    assert [(row[0], row[-1]) for row in rows[1:]] == [
        ("No control", "breaks a hard limit"),
        ("Averaging", "keeps all limits"),
    ]
    verdict, rows = shown(remedies(chain(), sun([6, 0]), costs=None, limits=NO_Q))
    assert verdict.startswith("Averaging is the best single measure")
    assert [row[0] for row in rows[1:]] == ["Curtailment alone", "Averaging", "Local curves", "All control"]
    verdict, rows = shown(hosting_capacity(chain(), sun([3]), scheme="none"))
    assert verdict.startswith("Without control, the grid can take 7 MW")
    assert rows[1][:3] == ["No control", "7", "1.00"]


@pytest.mark.filterwarnings("ignore:Run subgradient failed")
def test_a_comparison_whose_runs_all_failed_shows_why():
    html = compare(chain(), sun([6]), schemes=["subgradient"], engine="fast")._repr_html_()
    assert "Every run failed." in html
    assert "needs a step_size" in html


def test_a_check_shows_its_verdict_and_its_limits_or_its_problem():
    verdict, rows = shown(check(chain(), limits=Limits((0.9, 1.07))))
    assert verdict.startswith("Ready to control 1 sgen")
    assert ["20", "0.9", "Limits", "1.07", "Limits", "0.89", "1.08", "average band + 0.01", "3"] in rows
    html = check(chain(), sgens=[99])._repr_html_()
    assert re.search("cannot be controlled.*Problem:</b> [^<]*99", html)


def test_the_overview_has_the_verdict_and_the_plots_that_apply():
    limits = Limits(q_max=0, thermal=Thermal())
    figure = simulate(behind_tap_changer(), sun([6, 0]), taps="all", limits=limits, engine="fast").plot()
    labels = [ax.get_ylabel().split(" (")[0] for ax in figure.axes]
    assert labels == ["Voltage", "Highest loading", "Power", "Position", "Temperature"]
    assert figure.get_suptitle().startswith("Averaging earns")


def test_the_overview_is_open_for_pyplot_until_a_notebook_has_shown_it(monkeypatch):
    figure = simulate(chain(), sun([6, 0]), engine="fast").plot()
    figure._repr_mimebundle_(include=None, exclude=None)
    assert pyplot.fignum_exists(figure.number)
    monkeypatch.setattr(matplotlib, "get_backend", lambda: "module://matplotlib_inline.backend_inline")
    figure._repr_mimebundle_(include=None, exclude=None)
    assert not pyplot.get_fignums()


def test_the_example_of_plot_runs():
    (example,) = doctest.DocTestFinder().find(Results.plot, globs={})
    assert not doctest.DocTestRunner().run(example).failed
