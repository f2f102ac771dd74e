import base64
import datetime
import io
import json
import zipfile
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

from pp_eem import DataError, EEMController, Limits, Prices, Results, simulate
from pp_eem.common import archive
from tests.support.cases import ROOT, add_profiles, chain, run, sun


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


def members_of(whole):
    with zipfile.ZipFile(io.BytesIO(whole)) as file:
        return {name: file.read(name) for name in file.namelist()}


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as file:
        for name, content in members.items():
            file.writestr(name, content)
    return buffer.getvalue()


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def with_damaged_bytes(whole, rng):
    for _ in range(40):
        place = rng.integers(len(whole))
        flipped = bytearray(whole)
        flipped[place] ^= 1 << rng.integers(8)
        yield bytes(flipped)
        yield whole[:place]
        yield whole[:place] + whole[place + 100 :]


def with_damaged_members(whole, rng):
    """Each is a valid zip."""
    members = members_of(whole)
    for name in rng.choice(sorted(members.keys() - {archive.CONTENT}), 8):
        array = np.load(io.BytesIO(members[name]))
        yield zipped({other: members[other] for other in members if other != name})
        for wrong in (array[:-1], array[None], np.ones_like(array)):
            yield zipped({**members, name: npy(wrong)})
    content = json.loads(members[archive.CONTENT])
    for key in content:
        yield zipped({**members, archive.CONTENT: json.dumps({k: content[k] for k in content if k != key})})


@pytest.mark.parametrize("damaged", [with_damaged_bytes, with_damaged_members])
@pytest.mark.parametrize("stored", ["results", "controller"])
def test_any_damage_is_a_data_error_or_changes_nothing(stored, damaged, tmp_path):
    net = add_profiles(chain(), sun([6, 7]))
    controller = EEMController(net)
    run(net, range(2))
    path = tmp_path / "run.eem"
    controller.results.save(path)
    saved = controller.to_dict()

    def loaded_and_saved(content):
        if stored == "results":
            path.write_bytes(content)
            Results.load(path).save(path)
            return path.read_bytes()
        return EEMController.from_dict({**saved, "archive": base64.b64encode(content).decode()}).to_dict()

    whole = path.read_bytes() if stored == "results" else base64.b64decode(saved["archive"])
    expected = loaded_and_saved(whole)
    refused = []
    for content in damaged(whole, np.random.default_rng(0)):
        try:
            assert loaded_and_saved(content) == expected
        except DataError as error:
            refused.append(str(error))
    assert len(refused) > 20
    assert all("is damaged" in message for message in refused)


def test_a_file_without_a_checksum_is_refused_if_an_array_has_the_wrong_size(tmp_path):
    members = members_of((ROOT / "tests/formats/results_v2.eem").read_bytes())
    _, _, slots = json.loads(members[archive.CONTENT])["slots"]
    name = f"{slots['cost'][1]}.npy"
    too_large = members[name].replace(b"(24,), }" + 12 * b" ", b"(24" + 12 * b"0" + b",), }")
    for wrong in (npy([1.0]), members[name] + bytes(8), too_large):
        (tmp_path / "run.eem").write_bytes(zipped({**members, name: wrong}))
        with pytest.raises(DataError, match="is damaged"):
            Results.load(tmp_path / "run.eem")


def test_a_cut_controller_and_an_old_file_without_a_table_are_data_errors(tmp_path):
    saved = EEMController(chain()).to_dict()
    with pytest.raises(DataError, match="is damaged"):
        EEMController.from_dict({**saved, "archive": saved["archive"][:101]})
    members = members_of((ROOT / "tests/formats/results_v2.eem").read_bytes())
    content = json.loads(members[archive.CONTENT])
    del content["vm_pu"]
    (tmp_path / "run.eem").write_bytes(zipped({**members, archive.CONTENT: json.dumps(content)}))
    with pytest.raises(DataError, match="is damaged"):
        Results.load(tmp_path / "run.eem")


def test_summary_figures():
    results = simulate(chain(), sun([6, 0, 6, 6, 6, 0]), slot="30min", limits=Limits(q_max=0))
    summary = results.summary()
    assert summary.longest_excursion_h == 1.5
    assert summary.curtailed_mwh == pytest.approx((24 - results.p_mw[7].sum()) / 2)
    assert summary.cost == pytest.approx(-100 * summary.net_export_mwh)
    assert summary.net_export_mwh == pytest.approx(results.p_mw[7].sum() / 2 - 0.8 * 3 - summary.loss_mwh)
    assert summary.max_mean_vm_pu == pytest.approx(np.sqrt((results.vm_pu[40] ** 2).mean()))
