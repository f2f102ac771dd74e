import os
import re
import sys
import threading
import warnings
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from importlib import metadata

import loky
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from pandapower.timeseries import DFData

from pp_eem import EEMWarning, Limits, Results, Run, SettingsError, compare, hindsight, run_study
from pp_eem.cli import main
from pp_eem.study import cluster, workers
from pp_eem.study.compare import options_for
from pp_eem.study.digest import _software, digest
from tests.support.cases import At, add_profiles, behind_tap_changer, chain, sun

FAST = {"engine": "fast"}
LOOPBACK = {
    "threads_per_worker": 1,
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}


def study():
    return {
        f"{scheme} {size}": Run(chain(), sun([size, 1, size]), options={**FAST, "scheme": scheme})
        for scheme in ("deterministic", "ergodic")
        for size in (5, 7)
    }


@pytest.mark.long
def test_serial_parallel_and_dask_runs_give_the_same_numbers(tmp_path):
    serial = run_study(study(), tmp_path / "serial", workers=1)
    assert serial.cost["ergodic 7"] < serial.cost["deterministic 7"]
    pd.testing.assert_frame_equal(run_study(study(), tmp_path / "local", workers=2), serial, check_exact=True)
    with ThreadPoolExecutor(2) as threads:
        pd.testing.assert_frame_equal(
            run_study(study(), tmp_path / "threads", executor=threads), serial, check_exact=True
        )
    with LocalCluster(n_workers=1, **LOOPBACK) as local:
        with Client(local) as client:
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
        assert main([*command, "--out", str(tmp_path / "a"), "--scheduler", local.scheduler_address]) == 0
    pd.testing.assert_frame_equal(on_dask, serial, check_exact=True)
    assert main([*command, "--out", str(tmp_path / "b"), "--workers", "1"]) == 0
    assert (tmp_path / "a/summary.csv").read_text() == (tmp_path / "b/summary.csv").read_text()
    assert pd.read_csv(tmp_path / "a/summary.csv").cost.nunique() == 4


def test_a_study_resumes_but_never_keeps_a_stale_or_damaged_run(tmp_path, monkeypatch):
    first, runs, repeated = run_study(study(), tmp_path, workers=1), study(), []
    carry_out = workers.carry_out
    monkeypatch.setattr(workers, "carry_out", lambda run, *a: repeated.append(run) or carry_out(run, *a))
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


@pytest.mark.long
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


def ending_with(action):
    net = chain()
    At(net, 0, action)
    return Run(net, sun([1]), options={"scheme": "none"})


def test_the_one_run_that_a_study_lacks_does_not_take_place_in_the_callers_process(tmp_path, monkeypatch):
    class BrokenPool:
        def submit(self, function, run):
            raise BrokenExecutor

        def shutdown(self, wait, kill_workers):
            pass

    good = Run(chain(), sun([1]), options=FAST)
    run_study({"good": good}, tmp_path)
    monkeypatch.setattr(loky, "ProcessPoolExecutor", lambda size, initializer: BrokenPool())
    with pytest.warns(EEMWarning, match="Run fatal failed: a worker died"):
        table = run_study({"good": good, "fatal": ending_with(print)}, tmp_path)
    assert table.error.good == ""


@pytest.fixture
def client():
    """Of a cluster in this process, without workers."""
    with LocalCluster(n_workers=0, processes=False, protocol="tcp://", **LOOPBACK) as local, Client(local) as client:
        yield client


def test_on_dask_a_run_that_is_lost_with_its_worker_gets_another_attempt(client, tmp_path, monkeypatch):
    started, lost, carry_out = threading.Event(), threading.Event(), workers.carry_out

    def hang_once(run, progress):
        if not started.is_set():
            started.set()
            assert lost.wait(30)
        return carry_out(run, progress)

    def replace_the_worker():
        assert started.wait(30)
        scheduler = client.cluster.scheduler
        while len(scheduler.tasks) < 2:
            lost.wait(0.01)
        scheduler.allowed_failures = 0
        client.sync(scheduler.remove_worker, next(iter(scheduler.workers)), stimulus_id="died")
        lost.set()
        client.cluster.scale(2)

    monkeypatch.setattr(workers, "carry_out", hang_once)
    client.cluster.scale(1)
    runs = {"a": Run(chain(), sun([1]), options=FAST), "b": Run(chain(), sun([2]), options=FAST)}
    with ThreadPoolExecutor(1) as thread:
        replaced = thread.submit(replace_the_worker)
        assert run_study(runs, tmp_path, executor=client.get_executor()).error.tolist() == ["", ""]
        replaced.result()


def test_a_cluster_without_workers_is_reported_and_one_that_expects_some_is_awaited(client, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "CHECK_EVERY_S", 0.01)
    monkeypatch.setattr(cluster, "WARN_AFTER_S", 0)
    monkeypatch.setattr(cluster, "GIVE_UP_AFTER_S", 0)
    runs = {"a": Run(chain(), sun([1]), options=FAST)}
    with pytest.warns(EEMWarning, match="has no workers"), pytest.raises(SettingsError, match="has had no workers"):
        run_study(runs, tmp_path, executor=client.get_executor())

    monkeypatch.setattr(LocalCluster, "plan", {"a worker in a batch queue"})
    monkeypatch.setattr(warnings, "showwarning", lambda *_: client.cluster.scale(1))
    assert run_study(runs, tmp_path, executor=client.get_executor()).error.a == ""


def interrupt(_):
    raise KeyboardInterrupt


def interrupt_in_compiled_code(_):
    raise SystemError("returned a result with an exception set") from KeyboardInterrupt()


@pytest.mark.parametrize("action", [interrupt, interrupt_in_compiled_code])
@pytest.mark.parametrize("where", ["here", "threads"])
def test_an_interrupted_run_ends_the_study_and_what_was_finished_is_saved(where, action, tmp_path):
    good = Run(chain(), sun([1]), options=FAST)
    runs = {"before": good, "interrupted": ending_with(action), "after": good}
    with ThreadPoolExecutor(1) as thread, pytest.raises(KeyboardInterrupt):
        run_study(runs, tmp_path, workers=1, executor=None if where == "here" else thread)
    assert [path.name for path in tmp_path.iterdir()] == ["before.eem"]


@pytest.mark.parametrize("whose", ["ours", "the user's"])
def test_an_interrupt_kills_our_workers_and_cancels_the_runs_on_the_users(whose, tmp_path, monkeypatch):
    interrupted, waiting = Future(), Future()
    interrupted.set_exception(KeyboardInterrupt())
    futures = iter([interrupted, waiting])

    class Pool:
        def submit(self, function, run):
            return next(futures)

        def shutdown(self, wait, kill_workers):
            assert kill_workers
            waiting.set_exception(RuntimeError())  # as loky does; it raises for a cancelled future

    monkeypatch.setattr(loky, "ProcessPoolExecutor", lambda size, initializer: Pool())
    with pytest.raises(KeyboardInterrupt):
        run_study(dict.fromkeys("ab", Run(chain(), sun([1]))), tmp_path, executor=None if whose == "ours" else Pool())
    assert waiting.done()


def test_a_study_in_the_handler_of_an_interrupt_takes_a_failure_for_a_failure(tmp_path):
    try:
        raise KeyboardInterrupt
    except KeyboardInterrupt:
        with pytest.warns(EEMWarning, match="Run a failed"):
            run_study({"a": Run(chain(), [1.0])}, tmp_path)


def test_a_run_that_exits_on_a_worker_fails_alone(tmp_path):
    runs = {"exits": ending_with(lambda _: sys.exit(3)), "good": Run(chain(), sun([1]), options=FAST)}
    with ThreadPoolExecutor(1) as thread, pytest.warns(EEMWarning, match="Run exits failed"):
        assert run_study(runs, tmp_path, executor=thread).error.tolist() == ["SystemExit(3)", ""]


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


def test_a_data_source_or_a_function_of_the_user_makes_a_run_unlike_any_other():
    class OwnData(DFData):
        pass

    net = chain()
    pp.control.ConstControl(net, "sgen", "p_mw", [7], [7], OwnData(sun([1])["sgen", "p_mw"]))
    for run in (Run(net, {}, [0]), Run(chain(), sun([1]), options={"run": complain})):
        assert digest(run) != digest(run)


def test_another_version_of_a_library_is_another_run(monkeypatch):
    run = Run(chain(), sun([1]))
    before = digest(run)
    monkeypatch.setattr(metadata, "version", lambda _: "99")
    monkeypatch.setattr("pp_eem.study.digest._software", _software.__wrapped__)
    assert digest(run) != before


def test_a_study_needs_no_table_for_its_summary(tmp_path):
    runs = {"all": Run(chain(), sun([6]), options=FAST), "few": Run(chain(), sun([6]), options={**FAST, "keep": []})}
    table = run_study(runs, tmp_path, workers=1)
    assert table.loc["few"].to_dict() == pytest.approx(table.loc["all"].to_dict())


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
    monkeypatch.setattr(workers, "carry_out", lambda *_: pytest.fail("a run was started"))
    (tmp_path / "file").touch()
    (tmp_path / "report.html").mkdir()
    for out in (tmp_path / "file", tmp_path):
        with pytest.raises(SettingsError, match="cannot take the results"):
            compare(chain(), sun([1]), out=out)


def test_no_results_of_another_comparison_stay_beside_a_report(tmp_path, monkeypatch):
    monkeypatch.setattr("pp_eem.report.scheme_page.render", lambda *_: "")  # the plots take seconds
    (tmp_path / "mine.eem").touch()
    compare(chain(), sun([1]), out=tmp_path, schemes=["none", "ergodic"], **FAST)
    compare(chain(), sun([2]), out=tmp_path, schemes=["none"], **FAST)
    assert {path.name for path in tmp_path.glob("*.eem")} == {"none.eem", "mine.eem"}
    assert Results.load(tmp_path / "earlier/ergodic.eem").p_available_mw[7].tolist() == [1]
    compare(chain(), sun([3]), schemes=["none"], **FAST).write(tmp_path)
    assert not (tmp_path / "none.eem").exists()
