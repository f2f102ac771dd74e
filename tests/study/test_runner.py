import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from pp_eem import EEMWarning, Limits, Results, Run, SettingsError, compare, run_study
from pp_eem.cli import main
from pp_eem.study import runner
from tests.support.cases import At, chain, sun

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
        "good": study()["ergodic 5"],
    }
    with pytest.warns(EEMWarning, match="Run wrong failed: sgens= names sgen 9"):
        table = run_study(runs, tmp_path, workers=2)
    assert (table.error != "").tolist() == [True, True, False]
    assert table.cost.isna().tolist() == [True, True, False]
    assert Results.load(tmp_path / "good.eem").summary().cost == table.cost.good


def test_a_name_that_is_no_file_name_is_refused(tmp_path):
    with pytest.raises(SettingsError, match="cannot name a file"):
        run_study({"../up": Run(chain(), sun([1]))}, tmp_path)


def test_volt_var_follows_the_ieee_1547_curve_within_the_rating():
    net = chain(sn_mva=6)
    net.sgen.scaling = 0.5
    pp.create_sgen(net, pp.create_bus(net, 20), 1, sn_mva=1)  # not connected
    results = compare(net, sun([0, 6, 12, 6]), schemes=["volt-var"])["volt-var"]
    p, q, vm = results.p_mw[7], results.q_mvar[7], results.vm_pu[40]
    np.testing.assert_allclose(q, 6 * np.interp(vm, [0.92, 0.98, 1.02, 1.08], [0.44, 0, 0, -0.44]), atol=2e-3)
    assert results.p_available_mw[7].tolist() == [0, 3, 6, 3]
    assert p.tolist() == pytest.approx([0, 3, np.sqrt(36 - q[2] ** 2), 3], abs=2e-3)
    assert results.summary().curtailed_mwh > 0.02


def test_compare_raises_once_what_is_wrong_for_every_scheme():
    with pytest.raises(SettingsError, match="sgen 9"):
        compare(chain(), sun([1]), sgens=[9])
