"""SimBench's nets with their own profiles: cut to a part of the year, and as a folder of CSV files."""

import pandapower as pp
import pandas as pd
import pytest
import simbench

from pp_eem import DataError, Run, run_study
from pp_eem.data import simbench_grids
from pp_eem.data.case import Request, load_case, short_name
from tests.data.village import village
from tests.support.cases import LV_RURAL


def saved(folder, times):
    net = village()
    net.sgen["profile"] = "PV1"
    table = pd.DataFrame({"time": times.strftime("%d.%m.%Y %H:%M"), "PV1": [k / 100 for k in range(len(times))]})
    net["profiles"] = {"load": table[["time"]], "renewables": table.set_axis(table.index + 500)}
    pp.to_json(net, str(folder / "net.json"))
    return str(folder / "net.json")


def test_profiles_cut_to_a_part_of_the_year_keep_their_dates_and_their_step(tmp_path):
    times = pd.date_range("2016-10-30", periods=8, freq="h", tz="Europe/Berlin")
    case = load_case(Request(saved(tmp_path, times), start=pd.Timestamp("2016-10-30 04:00")))
    assert (list(case.times), case.slot) == (list(times[5:]), pd.Timedelta("1h"))
    assert case.profiles["sgen", "p_mw"].to_frame()[0].tolist() == [0.1, 0.12, 0.14]


def test_profiles_of_days_apart_are_refused(tmp_path):
    with pytest.raises(DataError, match="gap"):
        load_case(Request(saved(tmp_path, pd.date_range("2016-06-05", periods=8, freq="h").delete(4))))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_csv_folder_is_a_net_with_its_profiles(tmp_path):
    net = village()
    net.bus.name, net.line.name, net.ext_grid.name = ["a", "b"], "line", "grid"
    net.sgen["profile"], net.load["profile"] = "PV1", "H0"
    time = pd.DataFrame({"time": ["05.06.2016 12:00", "05.06.2016 12:15"]})
    net["profiles"] = {
        "load": time.assign(H0_pload=[0.5, 1], H0_qload=0.1),
        "renewables": time.assign(PV1=[0.25, 0.75]),
    }
    simbench.pp2csv(net, str(tmp_path))
    case = load_case(Request(str(tmp_path)))
    assert case.times[0] == pd.Timestamp("2016-06-05 10:00Z")
    assert case.profiles["sgen", "p_mw"].to_frame().to_numpy().tolist() == [[0.5], [1.5]]
    assert case.profiles["load", "p_mw"].to_frame().to_numpy().tolist() == [[0.3, 0.15], [0.6, 0.3]]


@pytest.mark.parametrize(("name", "short"), [("1-MVLV-rural-1.108-0-sw",) * 2, ("nets/a.v2.JSON", "a.v2")])
def test_only_a_files_suffix_is_cut_from_a_nets_name(name, short):
    assert short_name(name) == short


def test_a_grid_is_loaded_once_for_all_its_schemes(tmp_path, monkeypatch, request):
    path, loaded = saved(tmp_path, pd.date_range("2016-01-01", periods=2, freq="15min")), []

    def load(code):
        loaded.append(code)
        net = pp.from_json(path)
        net.profiles["renewables"].index = range(2)
        return net

    monkeypatch.setattr(simbench, "get_simbench_net", load)
    simbench_grids._last_net.cache_clear()
    request.addfinalizer(simbench_grids._last_net.cache_clear)
    schemes = ["none", "deterministic"]
    runs = {name: Run(LV_RURAL, None, range(2), {"scheme": name, "engine": "fast"}) for name in schemes}
    assert not run_study(runs, tmp_path, workers=1).error.any()
    assert loaded == [LV_RURAL]
