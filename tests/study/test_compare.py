import re

import pandapower as pp
import pytest

from pp_eem import EEMWarning, Limits, compare, simulate
from pp_eem.study.preparation import checked_run
from tests.support.cases import behind_tap_changer, chain, replay, sun

THREE = ["deterministic", "hard-band", "ergodic"]


def test_hard_band_runs_at_the_hard_band_and_is_judged_by_the_average_one():
    net, profiles = chain(), sun([6, 6])
    runs = compare(net, profiles, limits=Limits(q_max=0), engine="fast")
    assert list(runs) == ["none", "volt-var", *THREE]
    wide = simulate(net, profiles, scheme="deterministic", limits=Limits((0.94, 1.06), q_max=0), engine="fast")
    assert runs["hard-band"].summary().cost == pytest.approx(wide.summary().cost)
    assert replay(net, profiles, runs["hard-band"], 1).res_bus.vm_pu.max() == pytest.approx(1.06)
    assert runs.summary().loc["hard-band", ["hard_limits_held", "average_limits_held"]].tolist() == [True, False]


def test_hard_band_does_not_overload_an_inverter():
    results = simulate(chain(sn_mva=2), sun([3]), scheme="hard-band", limits=Limits(overload=1.3), engine="fast")
    assert results.summary().max_inverter_percent == pytest.approx(100, abs=0.01)


@pytest.mark.parametrize(
    ("values", "schemes", "words"),
    [
        ([6, 0], THREE, "alone saves {wider} .* and keeps all limits. So all of the saving of averaging comes from"),
        (
            [6] * 6 + [0] * 6,
            THREE,
            "saves {wider} .* but is beyond an average limit for too long. .* costs {price} more, and in return",
        ),
        ([6] * 12 + [0], THREE, "saves {wider} .* breaks an average limit. Keeping the mean .* costs {price}"),
        ([6, 0], THREE[::2], "A run of the scheme hard-band shows"),
    ],
)
def test_the_answer_tells_the_wider_band_from_averaging(values, schemes, words):
    limits = Limits(q_max=0, max_excursion="12h" if len(values) == 2 else "30min")
    runs = compare(chain(), sun(values), schemes=schemes, limits=limits, engine="fast")
    cost = runs.summary().cost.reindex(THREE)
    wider, price = (f"{x:.{0 if x >= 100 else 2}f}" for x in cost[["deterministic", "ergodic"]] - cost["hard-band"])
    assert re.search(words.format(wider=wider, price=price), runs._answer().details[0])


def test_a_hindsight_without_the_taps_of_the_other_runs_is_no_bound(tmp_path):
    options = {"schemes": ["deterministic"], "hindsight": True, "limits": Limits(q_max=0), "engine": "fast"}
    with pytest.warns(EEMWarning, match="Hindsight ignores taps") as said:
        table = compare(behind_tap_changer(), sun([6, 6]), taps="all", out=tmp_path, **options).summary()
    assert len(said) == 1
    assert table.cost.deterministic < table.cost.hindsight
    assert not table.lower_bound.hindsight
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "does not set the taps as the others do, so it is no bound" in page
    assert "No schedule does better" not in page
    assert "(a bound)" not in page


@pytest.mark.filterwarnings("ignore:The controller ignores")
def test_without_an_engine_the_fast_one_runs_every_row_unless_it_would_ignore_an_option_of_the_power_flow():
    net = chain()
    runs = compare(net, sun([6]), schemes=["volt-var", "ergodic"], engine=None)
    assert all("runpp_sample" in results.settings for results in runs.values())
    pp.create_gen(net, 20, 0.1, slack_weight=1.0)
    pp.set_user_pf_options(net, distributed_slack=True)
    assert checked_run(net, sun([6]), None, {}).options["engine"] == "pandapower"
