import math
import re

import pandapower as pp
import pandas as pd
import pytest

from pp_eem import EEMWarning, Limits, Prices, Results, compare, simulate
from pp_eem.report.compliance import chosen_standard, compliance
from pp_eem.report.conditions import conditions
from pp_eem.report.wording import saves
from tests.support.cases import chain, sun

BOTH = ["deterministic", "ergodic"]


def test_the_report_says_which_power_flow_judged(tmp_path):
    compare(chain(), sun([6, 0]), out=tmp_path, schemes=BOTH, engine="fast")
    assert "of pandapower's in a sample of 2 slots" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_names_stay_text_and_the_page_needs_no_network(tmp_path):
    net = chain()
    net.name, net.sgen["name"] = "<script>alert(1)</script>", '=HYPERLINK("x") $\\oops$'
    compare(net, sun([6, 0]), out=tmp_path, schemes=BOTH, limits=Limits(q_max=0))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert all(target.startswith("data:") for target in re.findall(r'(?:src|href)="([^"]*)', page))
    assert pd.read_csv(tmp_path / "plants.csv").name[0].startswith("'=")


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([6, 0], r"saves [\d.]+ \([\d.]+ % of the income\) compared with deterministic control.*with all limits held"),
        ([6, 6], "average limits broken.*borrowed"),
        ([1, 1], "gains nothing here"),
    ],
)
def test_the_report_opens_with_the_answer_and_the_limits_kept(values, words, tmp_path):
    compare(chain(), sun(values), out=tmp_path, schemes=BOTH, limits=Limits(q_max=0), engine="fast")
    assert re.search(f'class="answer">[^<]*{words}', (tmp_path / "report.html").read_text(encoding="utf-8"))


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
def test_the_report_shows_the_limits_across_time_and_the_slots_in_trouble(tmp_path):
    profiles = {**sun([6, 6, 0, float("nan")]), ("load", "p_mw"): pd.DataFrame({4: [0, 0, 6, 0]})}
    limits = Limits(q_max=0, window="30min", share_outside=0.5, period="1h", max_curtailed_share=0.01)
    compare(chain(), profiles, out=tmp_path, limits=limits, hindsight=True)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in (
        "Window means",
        "Share of each period",
        "limit on curtailment is not met",
        "bad_input",
        "Volt-var follows its own curve",
        "bus 40 is at",
    ):
        assert words in page
    assert "The run hindsight failed" in page


def report_of(tmp_path, net, values, **options):
    compare(net, sun(values), out=tmp_path, **{"schemes": ["ergodic"], "engine": "fast", **options})
    return re.sub(r'src="[^"]*"', "", (tmp_path / "report.html").read_text(encoding="utf-8"))


def test_the_report_gives_its_conditions_its_warnings_and_each_broken_limit(tmp_path):
    net = chain(sn_mva=float("nan"))
    net.bus["max_vm_pu"], net.sgen["name"] = 1.04, "Barn"
    options = {"schemes": ["none", "ergodic"], "limits": Limits((0.95, 1.05), q_max=0), "prices": Prices(feed_in=5)}
    with pytest.warns(EEMWarning, match="sn_mva is missing"):
        page = report_of(tmp_path, net, [6, 6, 6, 0], **options)
    lost = 100 * (1 - Results.load(tmp_path / "ergodic.eem").p_mw[7].sum() / 18)
    pp.runpp(net)
    for words in (
        "60 min in 4 slots of 15 min. Figures are for this period, not for a year.",
        "100 per MWh (the default). Paid for feed-in: 5 per MWh. No currency",
        "At 3 buses: 0.95 to 1.05 pu on average (the average band), and 0.94 to 1.06 pu at all times",
        "outside the net's own voltage limits for 0.75 h, or 75 % of the time",
        "Assumed: the controller knows",
        f"sgen 7 (Barn) loses {lost:.0f} % of its energy",
        f"At step 0, bus 40 is at {net.res_bus.vm_pu[40]:.5f} pu, above its upper voltage limit of 1.06000 pu",
        "<h2>Warnings</h2><ul><li>net.sgen.sn_mva is missing",
        "must make up for it later",
        "They differ by at most",
        "No standard was chosen",
    ):
        assert words in page
    assert "ANSI C84.1" not in page
    assert "True voltage (pu)" not in page


def test_the_audit_shows_the_chosen_standard_and_explains_a_fail_beside_limits_that_held():
    limits = Limits.en50160("MV", vm_hard_pu=(0.8, 1.3), share_outside=1.0, max_loading_percent=math.inf, q_max=0)
    results = simulate(chain(sn_mva=20), sun([18, 18]), scheme="none", slot="5min", limits=limits, engine="fast")
    assert not results.causes()
    section = compliance({"none": results})
    assert "EN 50160" in section
    assert "ANSI" not in section
    assert "held by none, and a rule fails all the same" in section
    assert chosen_standard(Limits.ansi_c84().as_dict()) == "ANSI C84.1"


def test_a_saving_has_no_share_of_a_cost_near_zero():
    assert saves(-110, -100, "EUR") == "saves 10.00 EUR (10 % of the income)"
    assert saves(-346, -25) == "saves 321"


@pytest.mark.parametrize("rule", [{}, {"window": "30min"}, {"share_outside": 0.5}])
def test_the_conditions_promise_a_bound_on_excursions_only_where_there_is_one(rule):
    results = simulate(chain(), sun([1]), limits=Limits(**rule), engine="fast")
    assert ("may sit at the hard band" in conditions(chain(), results, "")["Voltage limits"]) == (not rule)
