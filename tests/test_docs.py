"""The manual's code runs as written, and gives what its text says."""

import doctest
import re

import pandapower as pp
import pytest
from matplotlib import pyplot

import pp_eem
from docs.run_page import DOCS, run_page
from pp_eem import Costs, EEMController, Limits, Meters, Prices, Thermal, hindsight, simulate
from pp_eem.engines.sample import Sample
from pp_eem.results import with_settings
from tests.support.cases import ROOT, behind_tap_changer, chain, sun
from tests.support.phases import five_buses


def text_of(page):
    return " ".join((DOCS / page).read_text(encoding="utf-8").split())


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pyplot, "show", lambda: None)
    pyplot.close("all")
    yield tmp_path
    pyplot.close("all")


@pytest.mark.usefixtures("empty_folder")
def test_the_readmes_script_runs_and_draws_true_beside_predicted_voltages():
    summary = run_page(ROOT / "README.md")["eem"].results.summary()
    assert summary.hard_limits_held
    assert summary.curtailed_mwh > 0
    assert summary.max_prediction_error_pu < 1e-6
    legend = " ".join(text.get_text() for text in pyplot.gcf().axes[0].get_legend().get_texts())
    assert "true" in legend
    assert "predicted" in legend


@pytest.mark.long
def test_the_tutorial_gives_its_figures_and_its_pictures(empty_folder, monkeypatch):
    monkeypatch.setattr(Sample, "check", lambda _: None)
    names = run_page(DOCS / "tutorial.md")
    text = text_of("tutorial.md")
    assert len(pyplot.get_fignums()) == text.count("](pictures/tutorial-")
    assert (empty_folder / "remedies" / "report.html").is_file()

    controlled = names["eem"].results.summary()
    schemes = names["comparison"].summary()
    assert controlled.filter(like="_held").all()
    assert schemes.loc["hard-band", "average_limits_held"]
    assert not schemes.loc["volt-var", "hard_limits_held"]
    narrow_mw = names["narrow"].installed_mw
    averaging_mw = names["averaging"].installed_mw
    assert narrow_mw < names["net"].sgen.sn_mva.sum() == 7 < averaging_mw

    sentences = [
        f"Bus 4 reaches {names['uncontrolled'].vm_pu[4].max():.3f} pu.",
        f"the plants lose {controlled.curtailed_mwh:.2f} MWh",
        f"but reaches {schemes.max_vm_pu['volt-var']:.3f} pu",
        f"earns {schemes.cost['ergodic'] - schemes.cost['hard-band']:.0f} more than averaging",
        f"and hosts {narrow_mw:.1f} MW. Averaging hosts {averaging_mw:.1f} MW.",
        f"about {averaging_mw - 7:.1f} MW more",
    ]
    for measure, row in names["found"].summary().iterrows():
        sentences.append(f"| `{measure}` | {row.curtailed_mwh:.2f} | {row.cost:.0f} | {row.max_vm_pu:.2f} |")
    assert [sentence for sentence in sentences if sentence not in text] == []


def test_the_manual_explains_each_row_of_the_summary_and_no_other():
    net = behind_tap_changer()
    pp.create_storage(net, 40, 0, max_e_mwh=1, sn_mva=1, soc_percent=50)
    limits = Limits(window="30min", share_outside=0.05, max_curtailed_share=0.5, thermal=Thermal())
    with_everything = simulate(net, sun([6, 6]), limits=limits, taps="all", storages="all", engine="fast")
    net.load["max_p_mw"] = 1.0
    with_loads = simulate(net, sun([1]), loads=[3], engine="fast")
    by_phase = simulate(*five_buses([0.2]), unbalanced=True, scheme="none", engine="fast")
    best = with_settings(hindsight(chain(), sun([1])), lacks="taps")
    rows = {
        re.sub(r"\d+$", "N", row)
        for results in (with_everything, with_loads, by_phase, best)
        for row in results.summary().index
    }

    page = (DOCS / "results.md").read_text(encoding="utf-8")
    cells = re.findall(r"^\|.*?([^|]*)\|[^|]*\|$", page, re.MULTILINE)  # the cell before each meaning
    assert set(re.findall(r"`(\w+)`", " ".join(cells))) == rows


def test_the_reference_has_each_public_name():
    pages = "".join(path.read_text(encoding="utf-8") for path in (DOCS / "reference").glob("*.rst"))
    listed = re.findall(r"^\.\. auto\w+:: (?:pp_eem\.)?(\w+)(?:\(\))?$", pages, re.MULTILINE)
    assert sorted(listed) == sorted([*pp_eem.__all__, "plots"])


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
@pytest.mark.parametrize("cls", [EEMController, Costs, Limits, Meters, Prices, Thermal])
def test_the_example_in_a_docstring_runs(cls):
    (example,) = (found for found in doctest.DocTestFinder().find(cls) if found.examples)
    assert not doctest.DocTestRunner().run(example).failed
