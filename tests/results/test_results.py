import datetime
import json
import zipfile
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

from pp_eem import DataError, Limits, Prices, Results, simulate
from pp_eem.common import archive
from tests.support.cases import chain, sun


def assert_identical(loaded, results):
    for field in fields(Results):
        if field.name != "settings":
            pd.testing.assert_frame_equal(
                getattr(loaded, field.name), getattr(results, field.name), check_exact=True, check_freq=False
            )
    pd.testing.assert_series_equal(loaded.summary(), results.summary())


@pytest.mark.parametrize(
    "steps",
    [
        [5, 3],
        ["noon", "night"],
        [0.5, 1.5],
        pd.date_range("2024-01-01", periods=2, freq="h"),
        pd.date_range("2024-10-27 02:00+02:00", periods=2, freq="h"),
        pd.date_range("2024-10-27 00:00", periods=2, freq="h", tz="UTC").tz_convert("Europe/Berlin"),
        pd.timedelta_range("0h", periods=2, freq="h"),
        pd.period_range("2024-01-01", periods=2, freq="h"),
        [datetime.time(1), datetime.time(2)],
    ],
    ids=lambda steps: str(steps[0]),
)
def test_saved_results_come_back_exactly(steps, tmp_path):
    prices = Prices(pd.Series([100 / 3, 50], steps))
    results = simulate(chain(), sun([6, 1], steps), engine="fast", prices=prices)
    results.save(tmp_path / "new folder" / "run")
    loaded = Results.load(tmp_path / "new folder" / "run")
    assert_identical(loaded, results)
    assert Prices(**loaded.settings["prices"]) == prices


def test_a_failed_save_leaves_the_earlier_file_and_no_other(tmp_path, monkeypatch):
    results = simulate(chain(), sun([6]))
    results.save(tmp_path / "run.eem")

    def full_disk(*_, **__):
        raise OSError("no space left")

    monkeypatch.setattr(np, "save", full_disk)
    with pytest.raises(OSError, match="no space"):
        simulate(chain(), sun([1, 2])).save(tmp_path / "run.eem")
    assert [path.name for path in tmp_path.iterdir()] == ["run.eem"]
    assert_identical(Results.load(tmp_path / "run.eem"), results)


def test_foreign_cut_and_newer_files_are_refused(tmp_path):
    path = tmp_path / "run.eem"
    simulate(chain(), sun([6])).save(path)
    for content in (path.read_bytes()[:500], b"cost,1"):
        path.write_bytes(content)
        with pytest.raises(DataError, match=r"run\.eem is damaged"):
            Results.load(path)
    with zipfile.ZipFile(path, "w") as file:
        file.writestr(archive.CONTENT, json.dumps({"format": "pp_eem results", "format_version": 99, "a": ["new"]}))
    with pytest.raises(DataError, match=r"format version 99.*Upgrade"):
        Results.load(path)


def test_summary_figures():
    results = simulate(chain(), sun([6, 0, 6, 6, 6, 0]), slot="30min", limits=Limits(q_max=0))
    summary = results.summary()
    assert summary.longest_excursion_h == 1.5
    assert summary.curtailed_mwh == pytest.approx((24 - results.p_mw[7].sum()) / 2)
    assert summary.cost == pytest.approx(-100 * summary.net_export_mwh)
    assert summary.net_export_mwh == pytest.approx(results.p_mw[7].sum() / 2 - 0.8 * 3 - summary.loss_mwh)
    assert summary.max_mean_vm_pu == pytest.approx(np.sqrt((results.vm_pu[40] ** 2).mean()))
