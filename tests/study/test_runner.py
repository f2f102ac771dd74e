import os
import re
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from pp_eem import EEMWarning, Limits, Results, Run, SettingsError, compare, hindsight, run_study
from pp_eem.cli import main
from pp_eem.study import runner
from pp_eem.study.compare import options_for
from pp_eem.study.digest import digest
from tests.support.cases import At, add_profiles, behind_tap_changer, chain, sun

FAST = {"engine": "fast"}


def study():
    return {
        f"{scheme} {size}": Run(chain(), sun([size, 1, size]), options={**FAST, "scheme": scheme})
        for scheme in ("deterministic", "ergodic")
        for size in (5, 7)
    }


def test_serial_parallel_and_dask_runs_give_the_same_numbers(tmp_path):
    serial = run_study(study(), tmp_path / "serial", workers=1)
    assert serial.cost["ergodic 7"] < serial.cost["deterministic 7"]
    pd.testing.assert_frame_equal(run_study(study(), tmp_path / "local", workers=2), serial, check_exact=True)
    with ThreadPoolExecutor(2) as threads:
        pd.testing.assert_frame_equal(
            run_study(study(), tmp_path / "threads", executor=threads), serial, check_exact=True
        )
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster:
        with Client(cluster) as client:
            on_dask = run_study(study(), tmp_path / "dask", executor=client.get_executor())
        command = [
            "study",
            "sce56",
            "--seeds",
            "1",
            "2",
            "--start",
            "2016-06-01T12:00",
            "--days",
            "0.005",
            "--engine",
            "fast",
        ]
        assert main([*command, "--out", str(tmp_path / "a"), "--scheduler", cluster.scheduler_address]) == 0
    pd.testing.assert_frame_equal(on_dask, serial, check_exact=True)
    assert main([*command, "--out", str(tmp_path / "b"), "--workers", "1"]) == 0
    assert (tmp_path / "a/summary.csv").read_text() == (tmp_path / "b/summary.csv").read_text()
    assert pd.read_csv(tmp_path / "a/summary.csv").cost.nunique() == 4


def test_a_study_resumes_but_never_keeps_a_stale_or_damaged_run(tmp_path, monkeypatch):
    first, runs, repeated = run_study(study(), tmp_path, workers=1), study(), []
    carry_out = runner.carry_out
    monkeypatch.setattr(runner, "carry_out", lambda run, *a: repeated.append(run) or carry_out(run, *a))
    pd.testing.assert_frame_equal(run_study(runs, tmp_path, workers=1), first)
    assert not repeated
    runs["ergodic 5"].net.line.loc[100, "length_km"] = 6
    runs["ergodic 7"].profiles["sgen", "p_mw"].loc[1] = 2
    runs["deterministic 5"].options["limits"] = Limits(q_max=0)
    (tmp_path / "deterministic 7.eem").write_bytes(b"cut short")
    run_study(runs, tmp_path, workers=1)
    assert len(repeated) == 4


def die(_):
    os._exit(1)


def test_neither_a_failed_run_nor_a_dead_worker_stops_the_others(tmp_path):
    fatal = chain()
    At(fatal, 0, die)
    runs = {
        "fatal": Run(fatal, sun([1])),
        "wrong": Run(chain(), sun([1]), options={"sgens": [9]}),
        "good": Run(chain(sn_mva=np.nan), sun([1]), options=FAST),
    }
    with pytest.warns(EEMWarning) as caught:
        table = run_study(runs, tmp_path, workers=2)
    failures, of_a_worker = (str(w.message) for w in caught if w.category is EEMWarning)
    assert "Run wrong failed: sgens= names sgen 9" in failures
    assert re.search("sn_mva is missing.*In run good", of_a_worker)
    assert (table.error != "").tolist() == [True, True, False]
    assert table.cost.isna().tolist() == [True, True, False]
    assert Results.load(tmp_path / "good.eem").summary().cost == table.cost.good


def test_a_name_that_is_no_file_name_is_refused(tmp_path):
    with pytest.raises(SettingsError, match="cannot name a file"):
        run_study({"../up": Run(chain(), sun([1]))}, tmp_path)


def test_compare_raises_once_what_is_wrong_for_every_scheme():
    with pytest.raises(SettingsError, match="sgen 9"):
        compare(chain(), sun([1]), sgens=[9])


def cost(run, out):
    return run_study({"a": run}, out, workers=1).cost.a


def test_another_time_zone_is_another_run(tmp_path):
    def zoned(zone):
        times = pd.date_range("2024-06-01 06:00", periods=4, freq="30min", tz="UTC").tz_convert(zone)
        options = {**FAST, "slot": "30min", "limits": Limits(q_max=0, window="1h")}
        return Run(chain(), sun([0, 6, 0, 6], times), options=options)

    first = cost(zoned("UTC"), tmp_path)
    assert first != cost(zoned("Asia/Kolkata"), tmp_path) == cost(zoned("Asia/Kolkata"), tmp_path / "fresh")


def test_a_run_with_the_users_own_code_is_always_repeated(tmp_path):
    net, load = chain(), [0.1]
    At(net, 0, lambda net: setattr(net.load, "p_mw", load[0]))
    first = cost(Run(net, sun([1])), tmp_path)
    load[0] = 1.0
    assert cost(Run(net, sun([1])), tmp_path) > first + 40


def test_pandapowers_own_controllers_are_recognised_with_their_data():
    def controlled(values, vm_set_pu=1.0):
        net = add_profiles(behind_tap_changer(), sun(values))
        pp.control.ContinuousTapControl(net, 0, vm_set_pu)
        return digest(Run(net, {}, range(2)))

    assert controlled([1, 2]) == controlled([1, 2])
    assert len({controlled([1, 2]), controlled([1, 3]), controlled([1, 2], 1.01)}) == 3


def test_an_iterator_of_steps_is_not_used_up(tmp_path):
    expected = cost(Run(chain(), sun([1, 2, 3]), [0, 2], FAST), tmp_path / "list")
    assert cost(Run(chain(), sun([1, 2, 3]), iter([0, 2]), FAST), tmp_path) == expected


def test_a_failed_run_leaves_no_results_of_other_inputs_under_its_name(tmp_path):
    earlier = cost(Run(chain(), sun([1]), options=FAST), tmp_path)
    with pytest.warns(EEMWarning, match="Run a failed: profiles is not a dict"):
        run_study({"a": Run(chain(), [1.0], options=FAST)}, tmp_path)
    assert not (tmp_path / "a.eem").exists()
    assert Results.load(tmp_path / "earlier/a.eem").summary().cost == earlier


def test_options_reach_hindsight_or_are_named(tmp_path):
    net, profiles = chain(), sun([2.5, 6])
    net.line.x_ohm_per_km = 0.8
    limits = Limits((0.9, 1.04), (0.9, 1.06), q_max=0)
    schedule = hindsight(net, profiles, limits=limits, model="ac").summary().cost
    options = {"scheme": "hindsight", "limits": limits}
    assert cost(Run(net, profiles, options={**options, "model": "ac"}), tmp_path) == pytest.approx(schedule)
    both = {"schemes": [], "hindsight": True, "limits": limits}
    assert compare(net, profiles, model="ac", **both).summary().cost.hindsight == pytest.approx(schedule)
    with pytest.warns(EEMWarning, match="only a lower bound"):
        assert compare(net, profiles, **both).summary().cost.hindsight < schedule - 1
    assert "model" not in options_for("hindsight", ["hindsight"], {"model": "ac"})  # as the command line calls it

    options = {"scheme": "hindsight", "model": "ldf", "forecast": "persistence", "step_size": None, **FAST}
    with pytest.warns(EEMWarning, match="Hindsight ignores forecast='persistence' and model='ldf'"):
        cost(Run(chain(), sun([1]), options=options), tmp_path)
    with pytest.warns(EEMWarning, match="hindsight has no option 'limit'"):
        run_study({"a": Run(chain(), sun([1]), options={"scheme": "hindsight", "limit": limits})}, tmp_path)


def complain(_):
    warnings.warn("my own", FutureWarning, stacklevel=1)


@pytest.mark.parametrize("where", ["here", "threads"])
def test_warnings_reach_the_caller_once_also_from_kept_runs(where, tmp_path):
    runs = {name: Run(chain(sn_mva=np.nan), sun([1]), options={**FAST, "scheme": "none"}) for name in "ab"}
    runs["own"] = Run(chain(), sun([1]), options={"scheme": "none"})
    At(runs["own"].net, 0, complain)
    with ThreadPoolExecutor(2) as pool:
        for _ in range(2):
            with pytest.warns((EEMWarning, FutureWarning)) as caught:
                run_study(runs, tmp_path, workers=1, executor=None if where == "here" else pool)
            ours = [str(w.message) for w in caught if w.category is EEMWarning]
            assert len(ours) == 1
            assert re.fullmatch(r"net.sgen.sn_mva is missing.* \(In runs a and b.\)", ours[0])
            assert (FutureWarning, "my own (In run own.)") in [(w.category, str(w.message)) for w in caught]


def test_overlapping_runs_on_threads_leave_the_warning_filters_as_they_were(tmp_path):
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def first(_):
        with warnings.catch_warnings():  # as libraries do
            warnings.simplefilter("ignore")
            first_in.set()
            assert second_in.wait(30)
        first_out.set()

    def second(_):
        assert first_in.wait(30)
        with warnings.catch_warnings():
            second_in.set()
            assert first_out.wait(30)

    runs = {name: Run(chain(), sun([1]), options={"scheme": "none"}) for name in "ab"}
    At(runs["a"].net, 0, first)
    At(runs["b"].net, 0, second)
    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as threads:
        assert (run_study(runs, tmp_path, executor=threads).error == "").all()
    assert warnings.filters == before


def test_compare_tests_its_folder_before_it_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "carry_out", lambda *_: pytest.fail("a run was started"))
    (tmp_path / "file").touch()
    (tmp_path / "report.html").mkdir()
    for out in (tmp_path / "file", tmp_path):
        with pytest.raises(SettingsError, match="cannot take the results"):
            compare(chain(), sun([1]), out=out)


def test_no_results_of_another_comparison_stay_beside_a_report(tmp_path, monkeypatch):
    monkeypatch.setattr("pp_eem.report.output.render", lambda *_: "")  # the plots take seconds
    (tmp_path / "mine.eem").touch()
    compare(chain(), sun([1]), out=tmp_path, schemes=["none", "ergodic"], **FAST)
    compare(chain(), sun([2]), out=tmp_path, schemes=["none"], **FAST)
    assert {path.name for path in tmp_path.glob("*.eem")} == {"none.eem", "mine.eem"}
    assert Results.load(tmp_path / "earlier/ergodic.eem").p_available_mw[7].tolist() == [1]
    compare(chain(), sun([3]), schemes=["none"], **FAST).write(tmp_path)
    assert not (tmp_path / "none.eem").exists()
