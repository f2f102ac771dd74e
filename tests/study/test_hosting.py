import re
from concurrent.futures import ThreadPoolExecutor

import loky
import pandapower as pp
import pandas as pd
import pytest

from pp_eem import DataError, EEMWarning, Limits, Results, SettingsError, hosting_capacity, simulate
from pp_eem.cli import main
from pp_eem.report import pictures
from pp_eem.study import size_search
from pp_eem.study.own_band import within_own_band
from pp_eem.study.preparation import checked_run
from pp_eem.study.scaling import scaled
from tests.support.cases import add_profiles, behind_tap_changer, chain, sun

pytestmark = pytest.mark.usefixtures("unchecked_fast_engine")


@pytest.fixture
def coarse(monkeypatch):
    """Each step doubles the size, so that a search takes two or three runs."""
    for name, value in {"STEP": 2.0, "DOUBLE": 1, "STARTS": (0, -1)}.items():
        monkeypatch.setattr(size_search, name, value)


def test_plain_runs_fit_at_the_factor_and_not_just_above_it():
    options, values = {"scheme": "deterministic", "limits": Limits(q_max=0.1)}, pd.Series([1.0, 3.0, 4.0])
    net = chain(sn_mva=5)
    found = hosting_capacity(net, sun(values), 0.05, **options)

    def lost(factor):
        summary = simulate(chain(sn_mva=5 * factor), sun(factor * values), **options).summary()
        assert summary[["hard_limits_held", "average_limits_held"]].all()
        return summary.curtailed_mwh / (factor * values.sum() / 4)

    assert found.curtailed_share == pytest.approx(lost(found.factor), abs=1e-6)
    assert found.curtailed_share <= 0.05 < lost(1.01 * found.factor)
    assert found.installed_mw == pytest.approx(5 * found.factor)
    assert found.binding == "more than 5 % is curtailed, mostly for: upper voltage limit of bus 40"
    assert net.sgen.sn_mva[7] == 5


@pytest.mark.parametrize(("smallest", "largest"), [(-999, 0), (-999, -300), (-999, 333), (60, 75)])
def test_the_search_ends_at_a_step_that_fits_below_one_that_does_not(smallest, largest):
    fits = {}
    while (step := size_search.next_step(fits)) is not None:
        fits[step] = smallest <= step <= largest
    assert (fits[largest], fits[largest + 1]) == (True, False)
    assert len(fits) <= 14


def test_a_search_without_end_is_an_error():
    with pytest.raises(DataError, match="still fit"):
        size_search.next_step({size_search.LARGEST: True})


@pytest.mark.usefixtures("coarse")
def test_a_broken_limit_binds_although_nothing_is_curtailed():
    found = hosting_capacity(chain(), sun([3]), scheme="none")
    assert found.factor == 1
    assert found.binding.startswith("at step 0, bus 40 is at")
    with pytest.warns(EEMWarning, match="No size of the plants fits for none: .* below its lower voltage limit"):
        found = hosting_capacity(chain(load_mw=4), sun([0, 1]), scheme="none")
    assert (found.factor, found.installed_mw) == (0, 0)
    assert found._answer().headline == "Without control, no size of the plants fits."


@pytest.mark.usefixtures("coarse")
@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"max_loading_percent": 20}, "line 10"),
        ({"max_export_mw": 2.5}, "ext_grid 0"),
        ({"vm_avg_pu": (0.9, 1.04), "vm_hard_pu": (0.8, 1.2)}, "on average"),
    ],
)
def test_a_size_must_keep_the_other_limits_too(limits, words):
    found = hosting_capacity(chain(), sun([3]), scheme="none", limits=Limits(**{"vm_avg_pu": (0.8, 1.2), **limits}))
    assert found.factor == 1
    assert words in found.binding


def limited(low=0.9, high=1.06):
    net = chain()
    net.bus["min_vm_pu"] = low
    net.bus["max_vm_pu"] = high
    return net


def test_without_control_the_nets_own_limit_holds_at_the_factor_and_not_just_above_it():
    found = hosting_capacity(limited(), sun([0, 0, 4]), scheme="none", limits=Limits(q_max=0))

    def highest(factor):
        net = chain(pv_mw=4 * factor)
        pp.runpp(net)
        return net.res_bus.vm_pu.max()

    assert highest(found.factor) <= 1.0601 < highest(1.01 * found.factor)


@pytest.mark.usefixtures("coarse")
def test_no_size_fits_where_the_loads_alone_pass_the_nets_lower_limit():
    net = limited()
    net.sgen.p_mw = 0.0
    pp.runpp(net)
    net.bus["min_vm_pu"] = net.res_bus.vm_pu[40] + 0.005
    with pytest.warns(EEMWarning) as said:
        found = hosting_capacity(net, sun([0, 3, 3]), scheme="deterministic", limits=Limits(q_max=0))
    assert found.factor == 0
    assert "below its lower voltage limit" in str(said[0].message)


@pytest.mark.parametrize(
    ("net", "scheme", "limits", "band"),
    [
        (limited, "none", {}, (0.9, 1.06)),
        (limited, "deterministic", {}, (0.9, 1.06)),
        (limited, "hard-band", {}, (0.9, 1.06)),
        (chain, "none", {}, (0.95, 1.05)),
        (limited, "ergodic", {}, (0.89, 1.07)),
        (limited, "subgradient", {}, (0.89, 1.07)),
        (limited, "idle", {}, (0.89, 1.07)),
        (limited, "none", {"window": "30min"}, (0.89, 1.07)),
        (limited, "none", {"vm_hard_pu": (0.8, 1.2)}, (0.8, 1.2)),
        (limited, "none", {"vm_hard_pu": (0.8, pd.Series({40: 1.2}))}, (0.8, 1.2)),
        (limited, "none", {"vm_hard_pu": (0.8, pd.Series({30: 1.2}))}, (0.8, 1.06)),
        (limited, "none", {"vm_avg_pu": (0.95, 1.055)}, (0.94, 1.06)),
        (limited, "none", {"vm_avg_pu": (0.85, 1.1)}, (0.85, 1.1)),
        (chain, "none", {"vm_avg_pu": (0.9, 1.1)}, (0.89, 1.11)),
    ],
)
def test_the_hard_band_of_a_search(net, scheme, limits, band):
    options = {"scheme": scheme, "limits": Limits(**limits), "step_size": 1.0 if scheme == "subgradient" else None}
    net = net()
    if scheme == "idle":
        options["storages"] = [pp.create_storage(net, 40, 0.0, 4.0, sn_mva=2.0, soc_percent=0.0)]
    run = within_own_band(checked_run(net, sun([1]), None, options))
    buses = simulate(net, run.profiles, **run.options).buses
    assert buses.loc[40, ["min_hard_pu", "max_hard_pu"]].tolist() == pytest.approx(band)


def test_a_limit_with_a_profile_counts_with_its_tightest_value_in_the_chosen_steps():
    profiles = {**sun([1, 1, 1]), "bus.max_vm_pu": pd.DataFrame({40: [1.08, 1.04, 1.01]})}
    run = within_own_band(checked_run(limited(), profiles, [0, 1], {"scheme": "none"}))
    assert run.options["limits"].vm_hard_pu[1].to_dict() == {20: 1.06, 30: 1.06, 40: 1.04}


def test_only_the_controlled_sgens_grow_and_their_own_limits_with_them():
    net = chain()
    pp.create_sgen(net, 20, 1.0, sn_mva=2, index=8)
    net.sgen["max_p_mw"] = 5.0
    run = scaled(checked_run(net, {"sgen.p_mw": pd.DataFrame({8: [1.0], 7: [3.0]})}, None, {"sgens": [7]}), 2.0)
    assert run.net.sgen[["p_mw", "sn_mva", "max_p_mw"]].values.tolist() == [[12, 14, 10], [1, 2, 5]]
    assert run.profiles["sgen.p_mw"].values.tolist() == [[1, 6]]


def test_plants_that_cannot_be_scaled_are_refused():
    with pytest.raises(SettingsError, match="a controller sets it"):
        hosting_capacity(add_profiles(chain(), sun([1])), {}, time_steps=[0])
    with pytest.raises(DataError, match="no energy"):
        hosting_capacity(chain(), sun([0]))
    run = checked_run(chain(), sun([1]), None, {})
    run.net.sgen[["reactive_capability_curve", "id_q_capability_characteristic"]] = True, 0
    with pytest.raises(SettingsError, match="curve of sgen 7 is for one size"):
        scaled(run, 2.0)


@pytest.mark.usefixtures("coarse")
@pytest.mark.long
def test_the_command_searches_for_each_measure(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    net = behind_tap_changer()
    net.trafo.tap_min, net.trafo.tap_max, net.trafo.tap_step_percent = 0, 1, 4.0
    pp.to_json(net, "net.json")
    (tmp_path / "sgen_p_mw.csv").write_text("time,7\n2024-06-21 12:00,6\n2024-06-21 12:15,5\n")
    assert main(["hosting-capacity", "net.json", "--profiles", "sgen_p_mw.csv", "--remedies", "--q-max", "0"]) == 0
    factors = pd.read_csv("out/hosting_capacity.csv", index_col=0).factor.to_dict()
    assert factors == {
        "curtail-only": 0.5,
        "averaging": 0.5,
        "fixed-tap": 1,
        "tap-control": 1,
        "thermal": 0.5,
        "all": 1,
    }
    for measure in factors:
        hard_pu = Results.load(f"out/{measure}.eem").buses.max_hard_pu[40]
        assert hard_pu == pytest.approx(1.06 if measure in ("averaging", "all") else 1.05), measure
    printed = " ".join(capsys.readouterr().out.split())
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    for text in (printed, page):
        assert "curtailment alone, the grid can take 3.5 MW of plants within all limits, which is 3.5 MW less" in text
        assert "the present 7 MW. The best single measure is a fixed tap with 7 MW" in text
        assert "all control together allows 7 MW with a wider voltage band." in text
        assert re.findall(r"(\w+) may use a wider voltage band. At .*? 1.06 pu at all", text) == [
            "Averaging",
            "control",
        ]
        assert "from 2024-06-21 12:00" in text
    assert "Reactive power is left out: --q-max 0.0 rules it out" in printed


@pytest.mark.usefixtures("coarse")
def test_the_report_of_one_scheme_draws_each_size_that_was_tried(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(pictures, "image", lambda figure: figures.append(figure) or "")
    options = {"scheme": "deterministic", "limits": Limits(q_max=0)}
    found = hosting_capacity(chain(), sun([3, 0]), 0.05, **options)
    found.write(tmp_path, "Farm", pd.Timestamp("2024-06-21"))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in (
        "<h1>Hosting capacity of Farm</h1>",
        "from 2024-06-21 00:00",
        "the grid can take 7 MW of plants within all limits, or 1.00 times the present 7 MW.",
        "above 7 MW, more than 5 % is curtailed, mostly for: upper voltage limit of bus 40",
        "at most 5 % of all plants' energy in this period",
    ):
        assert words in page
    doubled = simulate(chain(sn_mva=14), sun([6, 0]), **options).summary()
    points = {line.get_label(): line.get_xydata().tolist() for line in figures[0].axes[0].lines}
    assert points["fits"] == [[7, pytest.approx(0, abs=1e-6)]]
    assert points["curtails too much"] == [[14, pytest.approx(100 * doubled.curtailed_mwh / 1.5)]]


def test_a_gap_in_a_profile_is_an_error_and_no_capacity_of_zero():
    with pytest.raises(DataError, match="at step 1 p_mw of sgen 7 is not a number"):
        hosting_capacity(chain(), sun([3.0, float("nan")]))


def test_all_rounds_of_a_search_share_one_pool(coarse, monkeypatch):
    pools = []

    class Pool(ThreadPoolExecutor):
        def __init__(self, workers, initializer):
            super().__init__(workers)
            pools.append(self)

        def shutdown(self, wait, kill_workers):
            super().shutdown(wait)

    monkeypatch.setattr(loky, "ProcessPoolExecutor", Pool)
    assert hosting_capacity(chain(), sun([3.0]), remedies=True, workers=2).factor > 0
    assert len(pools) == 1
