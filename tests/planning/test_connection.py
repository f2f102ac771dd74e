from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_eem import EEMWarning, Limits, NetError, SettingsError, bus_capacity, connection
from pp_eem.cli import main
from pp_eem.planning.upgrades import Upgrade, upgraded
from pp_eem.profiles import ScaledProfile
from pp_eem.study import workers
from tests.support.cases import chain, sun
from tests.support.planning import Newcomer, shaped, street

SUN = [0.0, 0.5, 1.0, 0.6]


@pytest.fixture
def case():
    net = street(pv_mw=0.02)
    return net, shaped(net, [1, 0.3, 0.2, 0.5], SUN)


def test_the_verdict_follows_the_two_capacities_of_the_bus(case):
    net, profiles = case
    row = bus_capacity(net, profiles, 4, curtailed_share=0.1).summary().loc[4]
    sizes = (0.99 * row.firm_mw, 1.01 * row.firm_mw, 0.99 * row.flexible_mw, 1.01 * row.flexible_mw)
    firm, barely, flexible, too_large = (connection(net, profiles, 4, mw, curtailed_share=0.1) for mw in sizes)
    assert [one.verdict for one in (firm, barely, flexible, too_large)] == ["firm", "flexible", "flexible", "reinforce"]
    assert (firm.firm_mw, firm.flexible_mw) == pytest.approx((row.firm_mw, row.flexible_mw), rel=1e-4)
    assert (
        firm.curtailed_share == 0 < barely.curtailed_share < flexible.curtailed_share < 0.1 < too_large.curtailed_share
    )
    assert [len(one.upgrades) > 0 for one in (firm, flexible, too_large)] == [False, False, True]
    assert len(net.sgen) == 3

    for step in (0, 2):
        newcomer = Newcomer(net, profiles, step, 4)
        assert newcomer.fits(flexible.limit_mw[step])
        assert not newcomer.fits(1.01 * flexible.limit_mw[step])
    assert flexible.results.summary().max_vm_pu == pytest.approx(1.05, abs=1e-5)
    assert flexible._answer().headline.startswith("Yes, with a flexible connection: a plant of")
    assert flexible._answer().details[1].startswith("A firm connection would need an upgrade of 1 line for 6,000 EUR")


@pytest.mark.parametrize("load", [False, True])
def test_after_its_upgrades_the_newcomer_fits_in_every_step(case, load):
    net, profiles = case
    found = connection(net, profiles, 3, 0.25, shape=pd.Series(SUN), load=load)
    assert found.verdict == "reinforce"
    upgrades = []
    for table, element, _, after, _ in found.upgrades.itertuples(index=False):
        count, _, name = after.rpartition(" x ")
        upgrades.append(Upgrade(table, element, name, int(count or 1), 0.0))
    reinforced = upgraded(net, upgrades)
    assert all(Newcomer(reinforced, profiles, step, 3, load).fits(0.25 * share) for step, share in enumerate(SUN))
    assert not found.results.causes()
    assert found._answer().headline.startswith(f"Only with upgrades: a {'load' if load else 'plant'} of 0.25 MW")


def test_reactive_power_gives_more_room_only_if_the_user_allows_it():
    net, profiles = chain(), sun([1.0])
    plain = connection(net, profiles, 40, 1)
    helped = connection(net, profiles, 40, 1, limits=Limits(min_power_factor=0.95))
    assert plain.mvar_per_mw[0] == 0
    assert helped.mvar_per_mw[0] == pytest.approx(-np.tan(np.arccos(0.95)))
    assert "if it has the reactive power" in helped._answer().headline
    assert helped.limit_mw[0] > 1.2 * plain.limit_mw[0]
    newcomer = Newcomer(net, profiles, 0, 40)
    assert newcomer.fits(helped.limit_mw[0], helped.mvar_per_mw[0])
    assert not newcomer.fits(1.01 * helped.limit_mw[0], helped.mvar_per_mw[0])


def test_it_says_what_the_net_needs_anyway_and_where_no_upgrade_helps():
    scaled = {"sgen.p_mw": ScaledProfile(pd.DataFrame({"sun": [0.5, 1.0]}), pd.Series({7: "sun"}), pd.Series({7: 6.0}))}
    found = connection(chain(), scaled, 40, 3)
    assert "The grid is already over its limits" in found._answer().headline
    assert "Without the new plant, the net needs upgrades for 800,000 EUR." in found._answer().details
    with pytest.warns(EEMWarning, match="No upgrade was found that keeps the export limit of ext_grid 0"):
        found = connection(chain(), sun([1]), 20, 5, shape=pd.Series([1.0]), limits=Limits(max_export_mw=2))
    assert found.upgrades.empty
    assert found._answer().headline.startswith("No: a plant of 5 MW does not fit at bus 20")


def test_a_limit_elsewhere_that_stays_broken_does_not_refuse_it_and_nor_does_rounding(case):
    net, profiles = case
    far = pp.create_bus(net, 20)
    pp.create_line_from_parameters(net, 0, far, 1, 0.1, 0.1, 0, 0.001)
    pp.create_load(net, far, 1.0)
    with pytest.warns(EEMWarning, match="loading limit of line 3"):
        assert connection(net, profiles, 4, 0.15)._answer().headline.startswith("Only with upgrades")

    net = chain(load_mw=0.0)
    net.load[["p_mw", "q_mvar"]] = 0.0
    net.line["c_nf_per_km"] = 0.0
    assert connection(net, sun([0]), 10, 1.0, limits=Limits(max_export_mw=1)).verdict == "firm"


def test_a_bus_without_supply_and_a_wrong_size_are_refused_and_the_slack_takes_all():
    net = chain()
    pp.create_bus(net, 20, index=50)
    with pytest.raises(NetError, match="bus 50 is not connected to a slack"):
        connection(net, sun([1]), 50, 1)
    with pytest.raises(SettingsError, match="p_mw=-1 is wrong"):
        connection(net, sun([1]), 20, -1)
    at_slack = connection(net, sun([1]), 10, 500)
    assert (at_slack.verdict, at_slack.limit_mw[0]) == ("firm", np.inf)
    assert at_slack.plot().has_data()


@pytest.mark.long
def test_it_resumes_and_gives_the_same_on_an_executor(case, tmp_path, monkeypatch):
    net, profiles = case
    first = connection(net, profiles, 4, 0.2, out=tmp_path)
    limit = pd.read_csv(tmp_path / "connection_limit.csv", index_col="step")
    assert limit.limit_mw.tolist() == pytest.approx(first.limit_mw.tolist())
    assert pd.read_csv(tmp_path / "grid_upgrades.csv").after.tolist() == first.upgrades.after.tolist()
    assert "not safe for a single-phase customer" in (tmp_path / "report.html").read_text()
    with ThreadPoolExecutor(2) as executor:
        pd.testing.assert_frame_equal(connection(net, profiles, 4, 0.2, executor=executor).upgrades, first.upgrades)

    for file in (tmp_path / "trials").glob("room*"):
        file.write_bytes(b"damaged")
    done, carry_out = [], workers.carry_out
    monkeypatch.setattr(workers, "carry_out", lambda run, _: done.append(run) or carry_out(run))
    again = connection(net, profiles, 4, 0.2, out=tmp_path)
    assert [run.function.__name__ for run in done] == ["_room"]
    pd.testing.assert_series_equal(again.limit_mw, first.limit_mw)
    assert not (tmp_path / "earlier").exists()
    assert connection(net, profiles, 4, 0.2, load=True, out=tmp_path).firm_mw != first.firm_mw


@pytest.mark.parametrize(
    ("words", "answer", "file"),
    [
        (["bus-capacity", "--load"], "Depending on its bus, a new load may have", "bus_capacity.csv"),
        (["connection", "--bus", "4", "--p-mw", "0.001", "--like", "1"], "Yes: a plant", "connection_limit.csv"),
        (["reinforce", "--vm-hard-pu", "0.96", "1.1", "--lv-line-per-km", "10"], "for 1.00 EUR", "reinforced_net.json"),
    ],
)
def test_each_command_prints_its_answer_and_writes_its_files(case, tmp_path, capsys, words, answer, file):
    net, profiles = case
    pp.to_json(net, str(tmp_path / "net.json"))
    times = pd.date_range("2024-06-01 10:00", periods=len(SUN), freq="h", name="time")
    for (table, column), frame in profiles.items():
        frame.set_axis(times).to_csv(tmp_path / f"{table}_{column}.csv")
    command, *flags = words
    out = tmp_path / "out"
    assert main([command, str(tmp_path / "net.json"), "--profiles", str(tmp_path), "--out", str(out), *flags]) == 0
    assert answer in " ".join(capsys.readouterr().out.split())
    assert {file, "report.html", "results.eem"} <= {path.name for path in out.iterdir()}
