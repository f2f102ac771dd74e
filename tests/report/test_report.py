import functools
import math
import re

import pandapower as pp
import pandas as pd
import pytest

from pp_eem import EEMWarning, Limits, Prices, Results, compare, plots, simulate
from pp_eem.report import pictures, scheme_page
from pp_eem.report.answer import outcomes_of, run_answer
from pp_eem.report.compliance import chosen_standard, compliance
from pp_eem.report.conditions import conditions, voltage_limits
from pp_eem.report.outcome import Outcome
from pp_eem.report.scheme_answer import scheme_answer
from pp_eem.report.words import saves
from pp_eem.results import changed, with_settings
from tests.support.cases import chain, sun, without_sgens

BOTH = ["deterministic", "ergodic"]
NO_Q = Limits(q_max=0)


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are made, but not turned into images, which takes most of a report's time."""
    monkeypatch.setattr(pictures, "image", lambda figure: f"<img alt={figure.axes[0].get_title()!r}>")


@functools.cache
def outcome(scheme, *values, q_max=0):
    return Outcome(scheme, simulate(chain(), sun(values), scheme=scheme, limits=Limits(q_max=q_max), engine="fast"))


def answer_of(schemes, *values, **options):
    return scheme_answer({scheme: outcome(scheme, *values, **options) for scheme in schemes}, {})


def report_of(tmp_path, net, profiles, **options):
    compare(net, profiles, out=tmp_path, **{"schemes": ["ergodic"], "engine": "fast", **options})
    return (tmp_path / "report.html").read_text(encoding="utf-8")


def test_names_stay_text_and_the_page_needs_no_network(tmp_path):
    net = chain()
    net.name, net.sgen["name"] = "<script>alert(1)</script>", '=HYPERLINK("x") $\\oops$'
    net.bus["name"] = "<script>"
    page = report_of(tmp_path, net, sun([6, 0]), limits=NO_Q, engine="pandapower")
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert all(target.startswith("data:") for target in re.findall(r'(?:src|href)="([^"]*)', page))
    assert pd.read_csv(tmp_path / "plants.csv").name[0].startswith("'=")


@pytest.mark.usefixtures("undrawn")
def test_the_first_screen_has_the_answer_the_element_in_the_way_and_one_picture(tmp_path):
    net = chain()
    net.bus["name"] = ["Station", "", "", "Farm"]
    page = report_of(tmp_path, net, sun([6, 0]), schemes=BOTH, limits=NO_Q)
    first_screen, rest = page.split("<h2>", 1)
    costs = pd.read_csv(tmp_path / "summary.csv", index_col=0).cost
    assert f'class="answer">Averaging saves {costs.deterministic - costs.ergodic:.2f} (' in first_screen
    assert "<b>In the way:</b> the upper voltage limit of bus 40 (Farm)." in first_screen
    assert re.findall("<img[^>]*>", first_screen) == ["<img alt='Saving compared with deterministic control'>"]
    assert rest.startswith("Conditions")
    assert "of pandapower's in a sample of 2 time steps" in rest
    assert page.lower().count("ergodic") == 1
    assert "tight" not in page
    assert re.findall("<h2>(.*?)</h2>", rest) == [
        "Each scheme",
        "Voltages",
        "Curtailment",
        "Map of the grid",
        "More detail",
    ]
    assert not {"Reactive power", "True against predicted voltage"} & set(re.findall("<summary>(.*?)<", rest))


@pytest.mark.parametrize(
    ("schemes", "values", "words"),
    [
        (
            BOTH,
            [6, 0],
            r"Averaging saves .* of the income\) compared with deterministic control, and keeps all limits.",
        ),
        (
            BOTH,
            [6, 6],
            ".* but breaks an average limit, because the run ends .* Deterministic control keeps all limits.",
        ),
        (BOTH, [1, 1], "Averaging gains nothing over deterministic control, and keeps all limits."),
        (["none", *BOTH], [1, 1], "The net keeps all limits without any control. Averaging gains nothing over the .*"),
        (["none", *BOTH], [6, 0], ".* keeps all limits. The net without control breaks a hard limit."),
        (["none", "hard-band", *BOTH], [6, 0], ".* the hard band is simpler, keeps all limits, and saves as much .*"),
        (["none", "volt-var", *BOTH], [6.8, 0], ".* The net without control and volt-var break limits."),
        (["volt-var", *BOTH], [5, 0], r".* Volt-var is simpler, keeps all limits, and saves [\d.]+ more than .*"),
        (["none", "deterministic"], [6, 0], r"Deterministic control costs .* \(which breaks a hard limit\), and .*"),
        (["ergodic"], [6, 0], r"Averaging earns [\d.]+ and curtails [\d.]+ MWh \(\d+ %\), and keeps all limits."),
    ],
)
def test_the_answer_gives_the_saving_with_the_limits_kept_and_the_simplest_alternative(schemes, values, words):
    headline = answer_of(schemes, *values).headline
    assert re.fullmatch(words, headline)
    assert headline.count(". ") <= 1


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
def test_runs_with_a_gap_have_no_saving():
    answer = answer_of(BOTH, 6, math.nan)
    assert "cannot be compared" in answer.headline
    assert answer.obstacle == "with averaging, there is no result for step 1."
    assert answer.table["Limits", ""].tolist() == ["has 1 time step without a result"] * 2


def test_what_is_in_the_way_is_the_cause_of_most_curtailed_energy():
    results = outcome("deterministic", 6, 8, 6).results
    causes = [
        (0, "price", "", None),
        (1, "line_loading", "line", 101),
        (1, "sn_mva", "sgen", 7),
        (2, "losses", "", None),
    ]
    table = pd.DataFrame(causes, columns=results.curtailed_for.columns, dtype=object).astype({"slot": int})
    results = changed(results, curtailed_for=table)
    lost_mwh = (20 - results.p_mw[7].sum()) / 4
    assert run_answer(results).obstacle == (
        "the loading limit of line 101, and also the rating of sgen 7. "
        f"With deterministic control, the plants lose {lost_mwh:.3g} MWh ({20 * lost_mwh:.0f} % of their energy)."
    )


def test_where_control_curtails_nothing_the_limit_that_it_keeps_is_in_the_way():
    net = chain()
    pp.runpp(net)
    obstacle = answer_of(["none", "ergodic"], 6, 0, q_max=0.5).obstacle
    assert obstacle.startswith(f"without control, bus 40 is at {net.res_bus.vm_pu[40]:.5f} pu")


def test_a_broken_limit_has_its_step_and_its_local_time():
    results = simulate(chain(), sun([0, 0, 6], index=[96, 97, 98]), scheme="none", engine="fast")
    assert run_answer(results).obstacle.endswith("of 1.06000 pu, at step 98.")
    dated = with_settings(results, start=pd.Timestamp("2016-10-30 02:45+02:00").tz_convert("Europe/Berlin"))
    assert run_answer(dated).obstacle.endswith("at 2016-10-30 02:15 (step 98).")


def test_a_long_excursion_is_named_where_it_is_all_that_is_broken():
    limits = Limits(q_max=0, max_excursion="30min")
    answer = run_answer(simulate(chain(), sun([6] * 4 + [0] * 4), scheme="hard-band", limits=limits, engine="fast"))
    assert answer.headline.endswith("but is beyond an average limit for too long.")
    assert answer.obstacle.endswith("bus 40 has been beyond its average upper voltage limit for too long, by step 3.")


@pytest.mark.parametrize("plot", [plots.plot_voltages, plots.plot_curtailment_by_plant, plots.plot_reactive_power])
def test_charts_side_by_side_share_a_scale_that_shows_all_of_each(plot):
    outcomes = [outcome("volt-var", 7, 0), outcome("deterministic", 7, 0, q_max=0.01)]
    views = [figure.axes[0].viewLim for figure in pictures.side_by_side(plot, outcomes)]
    alone = [pictures.side_by_side(plot, [one])[0].axes[0].viewLim for one in outcomes]
    assert views[0].bounds == views[1].bounds
    assert alone[0].bounds != alone[1].bounds
    assert all(views[0].contains(*corner) for view in alone for corner in view.corners())


@pytest.mark.usefixtures("undrawn")
@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
def test_the_report_shows_the_limits_across_time_and_the_slots_in_trouble(tmp_path):
    profiles = {**sun([6, 6, 0, float("nan")]), ("load", "p_mw"): pd.DataFrame({4: [0, 0, 6, 0]})}
    limits = Limits(q_max=0, window="30min", share_outside=0.5, period="1h", max_curtailed_share=0.01)
    page = report_of(tmp_path, chain(), profiles, schemes=["volt-var", "ergodic"], limits=limits, hindsight=True)
    for words in (
        "Window means",
        "Share of each period",
        "and max_curtailed_share is 1.0%",
        "bad_input",
        "Volt-var follows its own curve",
        "bus 40 is at",
        "<h2>Audit</h2>",
    ):
        assert words in page
    assert "The run hindsight failed" in page.split("<h2>")[0]


@pytest.mark.usefixtures("undrawn")
def test_the_report_gives_its_conditions_its_warnings_and_each_broken_limit(tmp_path):
    net = chain(sn_mva=float("nan"))
    net.bus["max_vm_pu"], net.sgen["name"] = 1.04, "Barn"
    options = {"schemes": ["none", "ergodic"], "limits": Limits((0.95, 1.05), q_max=0), "prices": Prices(feed_in=5)}
    with pytest.warns(EEMWarning, match="sn_mva is missing"):
        page = report_of(tmp_path, net, sun([6, 6, 6, 0]), **options)
    lost = 100 * (1 - Results.load(tmp_path / "ergodic.eem").p_mw[7].sum() / 18)
    pp.runpp(net)
    for words in (
        "60 min in steps of 15 min. Figures are for this period, not for a year.",
        "100 per MWh (the default). Paid to plants for feed-in: 5 per MWh. Amounts are in the currency of these",
        "At 3 buses: 0.95 to 1.05 pu on average (the average band), and 0.94 to 1.06 pu at all times",
        "outside the net's own voltage limits for 0.75 h, or 75 % of the time",
        "Assumed: the controller knows",
        f"sgen 7 (Barn) loses {lost:.0f} % of its energy",
        f"bus 40 is at {net.res_bus.vm_pu[40]:.5f} pu, above its upper voltage limit of 1.06000 pu, at step 0",
        "<h2>Warnings</h2><ul><li>net.sgen.sn_mva is missing",
    ):
        assert words in page


def test_the_conditions_name_the_users_own_forecast():
    results = simulate(chain(), sun([1, 1]), forecast=sun([1, 1]), engine="fast")
    assert "from your forecast" in conditions(chain(), [Outcome("ergodic", results)])["Foresight"]


@pytest.mark.usefixtures("undrawn")
def test_a_report_on_a_net_without_sgens_leaves_out_what_is_about_them():
    runs = {scheme: without_sgens(outcome(scheme, 0, 0).results) for scheme in ("none", "ergodic")}
    page = scheme_page.render(chain(), outcomes_of(runs), {}, "the net")
    assert "The net keeps all limits without any control." in page
    assert not re.search("nan|Curtailment|Reactive power", page)


def test_the_audit_shows_the_chosen_standard_and_explains_a_fail_beside_limits_that_held():
    limits = Limits.en50160("MV", vm_hard_pu=(0.8, 1.3), share_outside=1.0, max_loading_percent=math.inf, q_max=0)
    results = simulate(chain(sn_mva=20), sun([18, 18]), scheme="none", slot="5min", limits=limits, engine="fast")
    assert not results.causes()
    section = compliance([Outcome("none", results)])
    assert "EN 50160" in section
    assert "ANSI" not in section
    assert "A rule fails for the net without control, although the limits of the run are kept" in section
    assert "no certificate" in section
    assert chosen_standard(Limits.ansi_c84().as_dict()) == "ANSI C84.1"


def test_a_saving_has_no_share_of_a_cost_near_zero():
    assert saves(-110, -100, "EUR") == "saves 10.00 EUR (10 % of the income)"
    assert saves(-346, -25) == "saves 321"


@pytest.mark.parametrize("rule", [{}, {"window": "30min"}, {"share_outside": 0.5}])
def test_the_conditions_promise_a_bound_on_excursions_only_where_there_is_one(rule):
    results = simulate(chain(), sun([1]), limits=Limits(**rule), engine="fast")
    assert ("may stay at the hard band" in voltage_limits(results)) == (not rule)


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("scheme", BOTH)
def test_the_first_screen_says_when_a_run_passes_the_nets_own_limits(tmp_path, scheme):
    net = chain()
    net.bus["max_vm_pu"] = 1.05
    first_screen = report_of(tmp_path, net, sun([6, 0]), schemes=[scheme], limits=NO_Q).split("<h2>")[0]
    said = re.search(r"band for 0.25 h, and voltages are 0\.9\d\d to 1.060 pu", first_screen)
    assert bool(said) == (scheme == "ergodic")


@pytest.mark.filterwarnings("ignore:.*cannot be reached")
def test_the_answer_tells_of_steps_in_which_the_scheme_could_not_keep_its_band():
    limits = Limits((0.995, 1.05), (0.9, 1.1), q_max=0)
    results = simulate(chain(), sun([3, 0, 3]), scheme="deterministic", limits=limits, engine="fast")
    assert "keeps all limits, though in 1 time step it passes an average limit" in run_answer(results).headline


def test_the_answer_explains_curtailment_for_the_price_and_names_a_plant_that_loses_much_more():
    net = chain()
    pp.create_sgen(net, 20, 0.4, sn_mva=1.0)
    obstacle = run_answer(simulate(net, sun([0.6]), prices=Prices(30, 80), engine="fast")).obstacle
    assert "the grid price is not above the feed-in price" in obstacle
    assert obstacle.endswith("0.075 MWh (30 % of their energy), and sgen 7 50 %.")


def test_the_conditions_tell_the_reactive_power_of_every_run():
    with_q = Outcome("reactive-power", outcome("deterministic", 6, q_max=0.3).results)
    told = conditions(chain(), [outcome("deterministic", 6)], [outcome("ergodic", 6), with_q])["Reactive power"]
    assert told == "Deterministic control, Averaging: None. Reactive power: Up to 30 % of an inverter's rating."


@pytest.mark.parametrize("source", ["default", "net", "user"])
def test_the_conditions_say_when_the_voltage_limits_are_only_defaults_and_whose_money_it_is(source):
    net = chain()
    if source == "net":
        net.bus["max_vm_pu"] = 1.05
    limits = Limits((0.95, 1.05) if source == "user" else None)
    results = simulate(net, sun([1]), engine="fast", limits=limits, prices=Prices(feed_in=5))
    said = conditions(net, [Outcome("ergodic", results)])
    assert ("These are defaults" in said["Voltage limits"]) == (source == "default")
    assert "whoever trades with the grid and pays the plants" in said["Prices"]
