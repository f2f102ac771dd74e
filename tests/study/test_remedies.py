import pandapower as pp
import pandas as pd
import pytest
from matplotlib.figure import Figure

from pp_eem import EEMWarning, Limits, Prices, SettingsError, Thermal, remedies, simulate
from pp_eem.cli import main
from pp_eem.report import remedy_page, remedy_wording, wording
from pp_eem.study import workers
from pp_eem.study.preparation import checked_run
from pp_eem.study.remedy_runs import remedy_runs
from tests.support.cases import At, behind_tap_changer, chain, sun

pytestmark = pytest.mark.usefixtures("unchecked_fast_engine")


def sentences(found):
    return remedy_wording.answer({name: wording.described(run) for name, run in found.items()}, found.tap_pos)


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
    assert found.summary().cost.drop("fixed-tap").to_dict() == pytest.approx(expected)
    assert "runpp_sample" in found["all"].settings
    assert found["thermal"].hot_spot_c.shape[1]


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


def test_a_net_that_the_fast_engine_refuses_runs_on_pandapower():
    net = chain()
    At(net, 0, print, hook="")
    assert checked_run(net, sun([1]), None, {}).options["engine"] == "pandapower"


def test_where_nothing_is_curtailed_no_remedy_is_needed():
    found = remedies(chain(), sun([1]), limits=Limits(q_max=0))
    assert list(found) == ["curtail-only", "averaging", "all"]
    assert sentences(found)[0].startswith("No remedy is needed")


def test_a_measure_that_breaks_a_limit_is_not_the_answer():
    found = remedies(chain(), sun([6, 6]), limits=Limits(q_max=0.01))
    assert found.summary().cost.drop("all").idxmin() == "averaging"
    headline, _, averaging, _ = sentences(found)
    assert "pays most is reactive-power" in headline
    assert "average limits broken. On average over the run, bus 40" in averaging
    summaries = {name: wording.described(run) for name, run in found.items()}
    ax = remedy_page.plot_ranking(summaries, "", Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["reactive-power", "averaging", "all"]
    assert ["breaks a limit" in text.get_text() for text in ax.texts] == [False, True, True]


def test_the_answer_says_where_curtailment_cannot_keep_the_limits():
    with pytest.warns(EEMWarning, match="cannot be reached"):
        headline = sentences(remedies(chain(load_mw=3.5), sun([0])))[0]
    assert headline.startswith("Curtailment alone cannot keep the limits. At step 0, bus 40")
    assert "keeps them is reactive-power" in headline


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
    assert table.index.tolist() == ["curtail-only", "reactive-power", "averaging", "all"]
    saving = table.cost["curtail-only"] - table.cost["reactive-power"]
    for text in (" ".join(capsys.readouterr().out.split()), (tmp_path / "out/report.html").read_text(encoding="utf-8")):
        assert f"pays most is reactive-power: it saves {saving:.2f}" in text
        assert "tap-control is left out: the net has no trafo." in text
        assert "thermal is left out: the net has no trafo." in text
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
    headline = sentences(remedies(chain(), sun([3]), prices=Prices(-20), limits=Limits(q_max=0)))[0]
    assert "because of the price, and not for the grid. No single measure pays." in headline


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
def test_a_band_that_cannot_be_reached_is_no_borrowed_saving():
    net = chain()
    net.ext_grid.vm_pu = 1.07
    text = " ".join(sentences(remedies(net, sun([3, 3]), limits=Limits(q_max=0))))
    assert "average limits broken" in text
    assert "borrowed" not in text
