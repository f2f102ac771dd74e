import functools
from types import SimpleNamespace

import pandapower as pp
import pandas as pd
import pytest

import pp_eem
from pp_eem import EEMWarning, Limits, Prices, SettingsError, Thermal, simulate
from pp_eem.cli import main
from pp_eem.report import remedy_page
from pp_eem.report.answer import outcomes_of
from pp_eem.report.bars import savings_figure
from pp_eem.report.remedy_answer import _simplest, in_order
from pp_eem.study import workers
from pp_eem.study.preparation import checked_run
from pp_eem.study.remedy_runs import remedy_runs
from tests.support.cases import At, behind_tap_changer, chain, sun

pytestmark = pytest.mark.usefixtures("unchecked_fast_engine")
remedies = functools.partial(pp_eem.remedies, costs=None)  # tests/planning has reinforcement


def test_each_row_is_the_plain_run_of_one_measure():
    net, profiles = behind_tap_changer(), sun([0, 7, 7, 0])
    net.trafo.sn_mva, net.trafo.vk_percent = 5.0, 3.0
    pp.create_shunt(net, 40, 0.3, step=0, max_step=2)
    pp.create_storage(net, 40, 0.0, 4.0, sn_mva=2.0, soc_percent=0.0)
    found = remedies(net, profiles, limits=Limits((0.9, 1.03), q_max=0.1))
    assert net.trafo.tap_pos[0] == 0

    def plain(grid=net, scheme="deterministic", q_max=0.0, thermal=None, **devices):
        limits = Limits((0.9, 1.03), q_max=q_max, thermal=thermal)
        return simulate(grid, profiles, scheme=scheme, limits=limits, engine="fast", **devices).summary().cost

    expected = {
        "curtail-only": plain(),
        "reactive-power": plain(q_max=0.1),
        "averaging": plain(scheme="ergodic"),
        "tap-control": plain(taps="all"),
        "shunt-control": plain(shunts="all"),
        "thermal": plain(thermal=Thermal()),
        "batteries": plain(storages="all"),
        "all": plain(scheme="ergodic", q_max=0.1, thermal=Thermal(), taps="all", shunts="all", storages="all"),
    }
    assert found.summary().cost.drop(["fixed-tap", "local-curves"]).to_dict() == pytest.approx(expected)
    assert "runpp_sample" in found["all"].settings
    assert found["thermal"].hot_spot_c.shape[1]


def test_the_fixed_tap_stands_beside_a_measure_that_saves_more():
    net = behind_tap_changer()
    net.trafo.tap_min, net.trafo.tap_max = 0, 1
    found = remedies(net, sun([6]), taps=())
    saving = found.summary().cost["curtail-only"] - found.summary().cost
    share = 100 * saving["fixed-tap"] / saving["reactive-power"]
    assert found._answer().headline.endswith(f"is simpler, keeps all limits too, and saves {share:.0f} % as much.")

    outcomes = outcomes_of(found)
    slightly_better = SimpleNamespace(cost=outcomes["fixed-tap"].cost - 0.001 * saving["fixed-tap"])
    assert _simplest(outcomes, slightly_better).endswith("saves about as much.")


@pytest.mark.filterwarnings("ignore:.*the limits cannot be reached")
def test_the_fixed_tap_is_the_cheapest_position_that_keeps_the_band(monkeypatch, tmp_path):
    made, carry_out = [], workers.carry_out
    monkeypatch.setattr(remedy_page, "render", lambda *_: "")
    monkeypatch.setattr(workers, "carry_out", lambda run, _: made.append(run) or carry_out(run))
    net, profiles, limits = behind_tap_changer(), sun([0, 7, 7]), Limits((0.96, 1.02), q_max=0)
    found, runs = remedies(net, profiles, tmp_path, limits=limits, taps=()), {}
    assert len(made) == len(list(tmp_path.rglob("*.eem"))) - 2  # two trials are rows, and are not run again
    for position in range(4):
        net.trafo.tap_pos = position
        runs[position] = simulate(net, profiles, scheme="deterministic", limits=limits, engine="fast").summary()
    runs = pd.DataFrame(runs).T
    best = runs.cost[runs.slots_optimal == 3].astype(float).idxmin()
    assert runs.cost.min() < runs.cost[best] < runs.cost[0]
    assert found.tap_pos.to_dict() == {0: best}
    assert found["fixed-tap"].summary().cost == pytest.approx(runs.cost[best])
    assert found["all"].vm_pu[10].iloc[0] == pytest.approx(found["fixed-tap"].vm_pu[10].iloc[0])
    assert found.left_out["tap-control"] == "taps=() rules it out."
    assert f"The fixed tap is at position {best} for trafo 0." in found._answer().details


def test_a_net_that_the_fast_engine_refuses_runs_on_pandapower():
    net = chain()
    At(net, 0, print, hook="")
    assert checked_run(net, sun([1]), None, {}).options["engine"] == "pandapower"


def test_where_nothing_is_curtailed_no_remedy_is_needed():
    found = remedies(chain(), sun([1]), limits=Limits(q_max=0))
    assert list(found) == ["curtail-only", "averaging", "local-curves", "all"]
    assert found._answer().headline.startswith("No remedy is needed")
    assert found._answer().obstacle.startswith("nothing.")


def test_a_measure_that_breaks_a_limit_is_not_the_answer():
    found = remedies(chain(), sun([6, 6]), limits=Limits(q_max=0.01))
    assert found.summary().cost.drop("all").idxmin() == "averaging"
    answer = found._answer()
    assert answer.headline.startswith("Reactive power is the best single measure")
    assert answer.details[0].startswith("Averaging breaks an average limit: on average over the run, bus 40")
    outcomes = outcomes_of(found)
    (ax,) = savings_figure(in_order(outcomes), outcomes["curtail-only"]).axes
    labels = [text.get_text().split(":")[0] for text in ax.texts]
    assert labels[::2] == ["Curtailment alone", "Reactive power", "Averaging", "Local curves", "All control"]
    assert labels[1::2] == ["keeps all limits"] * 2 + ["breaks a limit"] * 3
    costs = found.summary().cost
    assert [bar.get_width() for bar in ax.patches] == pytest.approx((costs["curtail-only"] - costs).tolist())


def test_the_answer_says_where_curtailment_cannot_keep_the_limits():
    with pytest.warns(EEMWarning, match="cannot be reached"):
        answer = remedies(chain(load_mw=3.5), sun([0]))._answer()
    assert answer.headline.startswith("Curtailment alone cannot keep the limits.")
    assert "keeps them is reactive power" in answer.headline
    assert answer.obstacle.startswith("with curtailment alone, bus 40 is at 0.9")


@pytest.mark.parametrize(
    ("options", "words"), [({"scheme": "ergodic"}, "Leave out scheme"), ({"taps": [0]}, "no trafo")]
)
def test_a_wrong_option_is_raised_and_not_left_out(options, words):
    with pytest.raises(SettingsError, match=words):
        remedies(chain(), sun([1]), **options)


def test_the_command_writes_the_table_and_the_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pp.to_json(chain(), "net.json")
    (tmp_path / "sgen_p_mw.csv").write_text("time,7\n2024-06-21 12:00,6\n2024-06-21 12:15,0\n")
    assert main(["remedies", "net.json", "--profiles", "sgen_p_mw.csv"]) == 0
    table = pd.read_csv("out/remedies.csv", index_col=0)
    assert table.index.tolist() == [
        "curtail-only",
        "reactive-power",
        "averaging",
        "local-curves",
        "all",
        "reinforcement",
    ]
    saving = table.cost["curtail-only"] - table.cost["reactive-power"]
    for text in (" ".join(capsys.readouterr().out.split()), (tmp_path / "out/report.html").read_text(encoding="utf-8")):
        assert f"Reactive power is the best single kind of control: it saves {saving:.2f}" in text
        assert "Tap control is left out: the net has no trafo." in text
        assert "Thermal reserve is left out: the net has no trafo." in text
    assert "The fast engine" in text


def test_only_the_rows_batteries_and_all_control_a_battery_and_only_one_without_a_profile():
    net = chain()
    pp.create_storage(net, 40, 0.0, 4.0, sn_mva=2.0, soc_percent=0.0)
    for options in ({}, {"storages": [0]}):
        plan = remedy_runs(checked_run(net, sun([6]), None, options))
        assert [name for name in plan.changes if plan.run(name).options["storages"]] == ["batteries", "all"]
    plan = remedy_runs(checked_run(net, {**sun([6]), "storage.p_mw": pd.DataFrame({0: [1.0]})}, None, {}))
    assert "every storage follows a profile" in plan.left_out["batteries"]


def test_a_mistyped_option_is_named():
    with pytest.raises(SettingsError, match=r"no option limit\. The options are sgens, limits"):
        remedies(chain(), sun([3]), limit=Limits())


def test_the_answer_says_when_it_is_the_price_that_curtails():
    answer = remedies(chain(), sun([3]), prices=Prices(-20), limits=Limits(q_max=0))._answer()
    assert answer.obstacle.startswith("the price (")
    assert "because of the price, and not for the grid. No single measure pays." in answer.headline


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
def test_a_band_that_cannot_be_reached_is_not_blamed_on_the_runs_end():
    net = chain()
    net.ext_grid.vm_pu = 1.07
    headline = remedies(net, sun([3, 3]), limits=Limits(q_max=0))._answer().headline
    assert headline.endswith("gains nothing, and breaks hard and average limits.")
