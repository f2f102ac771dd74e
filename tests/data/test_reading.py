"""Files as people save them give the clean file's numbers, or a message with the file, the row and the remedy."""

import functools
import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_eem import DataError, EEMWarning
from pp_eem.data.case import Request, load_case
from pp_eem.data.files.sheet import MOST_BYTES
from pp_eem.profiles import FileFormat, read_prices, read_profiles
from tests.support.cases import SAMPLES, empty_net

CLEAN = "time,Ridge PV,Mühle PV\n2024-06-21 23:30,0,0.25\n2024-06-21 23:45,1.5,0.125\n2024-06-22 00:00,3.125,0\n"
TIMES = pd.date_range("2024-06-21 23:30", periods=3, freq="15min")
EXPECTED = pd.DataFrame({0: [0, 1.5, 3.125], 2: [0.25, 0.125, 0]}, TIMES)


@functools.cache
def sample_net():
    return pp.from_json(str(SAMPLES / "net.json"))


@pytest.fixture
def read(tmp_path):
    def read_content(content, **form):
        path = tmp_path / "sgen_p_mw.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_profiles(sample_net(), path, form=FileFormat(**form))["sgen", "p_mw"]

    return read_content


def dates(template):
    return re.sub(r"(\d{4})-(\d\d)-(\d\d)", template, CLEAN)


def rows(*times):
    return "time,0\n" + "".join(f"{time},1\n" for time in times)


GERMAN = CLEAN.replace(",", ";").replace(".", ",")
VARIANTS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")},
    "semicolons": GERMAN,
    "sep line": "sep=;\r\n" + GERMAN.replace("\n", ";\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "quoted commas": "\n".join(",".join(f'"{cell}"' for cell in row.split(";")) for row in GERMAN.splitlines()),
    "titles and empty rows": "PV export, June\n\n2024,,\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "empty first column": "".join(f",{row}\n" for row in CLEAN.splitlines()),
    "letter case": CLEAN.upper().replace(",", " , "),
    "indices": CLEAN.replace("time,Ridge PV,Mühle PV", ",0,2"),
    "day first": dates(r"\3.\2.\1"),
    "day first with slashes": dates(r"\3/\2/\1"),
    "month first": dates(r"\2/\3/24"),
    "year first with two digits": dates(r"24-\2-\3"),
    "month names": dates(r"\3 Jun \1"),
    "twelve hours": CLEAN.replace("23:30", "11:30 PM").replace("23:45", "11:45 pm").replace("00:00", "12:00 AM"),
    "midnight without a time": CLEAN.replace(" 00:00", ""),
    "date and time apart": CLEAN.replace("time", "date,time").replace("1 2", "1,2").replace("2 0", "2,0"),
    "newest first": "\n".join([CLEAN.splitlines()[0], *CLEAN.splitlines()[:0:-1]]),
    "time last": "\n".join(",".join(np.roll(row.split(","), -1)) for row in CLEAN.splitlines()),
    "units": "time;Ridge PV [kW];2\n" + GERMAN.split("\n", 1)[1].replace("1,5", "1.500,0").replace("3,125", "3.125"),
    "totals and a legend": CLEAN + "Total,4.625,0.375\n\nSource: synthetic\n",
    "lines in quotes": "".join(f'"{row}"\n' for row in CLEAN.splitlines()),
    "header in a comment": "# " + CLEAN,
    "title with a date and a number": "21.06.2024,3\n" + CLEAN,
    "compact times": re.sub(r"(\d{4})-(\d\d)-(\d\d) (\d\d):", r"\1\2\3\4", CLEAN),
    "row numbers": "".join(f"{k - 1 if k else ''},{row}\n" for k, row in enumerate(CLEAN.splitlines())),
    "units row": CLEAN.replace("PV\n", "PV\n-,MW,MW\n"),
    "Excel's day numbers": "time,0,2\n45464.9791666667,0,0.25\n45464.9895833333,1.5,0.125\n45465,3.125,0\n",
}


@pytest.mark.parametrize("name", VARIANTS)
def test_an_ordinary_variant_gives_the_same_numbers(name, read):
    pd.testing.assert_frame_equal(read(VARIANTS[name]), EXPECTED, check_freq=False)


@pytest.mark.parametrize("half", ["0,5", "0.5"])
def test_a_decimal_mark_far_down_the_file_is_found(half, read):
    content = "step;0\n" + "".join(f"{k};{half if k == 999 else 0}\n" for k in range(1000))
    assert read(content)[0].sum() == 0.5


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet"])
def test_excel_and_parquet(suffix, tmp_path):
    named = EXPECTED.set_axis(["Ridge PV", "2"], axis=1)
    path = tmp_path / f"any{suffix}"
    named.to_parquet(path) if suffix == ".parquet" else named.to_excel(path, startrow=2, startcol=1)
    frame = read_profiles(sample_net(), f"sgen.p_mw={path}")["sgen", "p_mw"]
    pd.testing.assert_frame_equal(frame, EXPECTED, check_freq=False)


def test_a_workbook_holds_a_profile_on_each_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "all.xlsx") as book:
        for sheet in ("Load P MW", "sgen_p_mw"):
            (EXPECTED / 10).to_excel(book, sheet_name=sheet)
    assert read_profiles(sample_net(), tmp_path / "all.xlsx").keys() == {("load", "p_mw"), ("sgen", "p_mw")}


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Chicago", "Europe/London"])
@pytest.mark.parametrize("month", ["03", "10"])
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M%z"])
def test_both_clock_changes(zone, month, form, read):
    times = pd.date_range(f"2024-{month}-08", periods=24 * 30, freq="h", tz=zone)
    frame = read("time,0\n" + "".join(f"{time:{form}},{k / 1000}\n" for k, time in enumerate(times)))
    assert frame[0].tolist() == [k / 1000 for k in range(len(times))]
    assert (frame.index.diff()[1:] == pd.Timedelta("1h")).all()


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        (
            rows("01/02/2024 10:00", "01/02/2024 10:15"),
            "row 2.*day or the month.*--date-order",
            {"date_order": "day-first"},
        ),
        ("time,0\n2024-01-01 10:00,0\n2024-01-01 10:15,3500\n", "row 3.*looks like kW.*--unit kW", {"unit": "kW"}),
        ('time,0\n2024-01-01 10:00,"1,234"\n', "row 2.*decimals or between thousands.*--decimal", {"decimal": ","}),
        (CLEAN.encode("cp850"), "neither the name.*--encoding", {"encoding": "cp850"}),
        (rows("2024-06-01 00:00", "2024-06-01 01:00", "2024-06-01 03:00"), "row 4: there is a gap", None),
        (rows("2024-06-01 00:00", "2024-06-01 01:00", "2024-06-01 01:00"), "row 4.*twice", None),
        (rows(0, 1, 3), "row 4: there is a gap", None),
        (rows("10:00", "10:15"), "row 2.*is no time", None),
        (rows("2024-02-29", "2024-02-30"), "row 3.*is no time", None),
        (CLEAN.replace("1.5", ""), "row 3, column 'Ridge PV': the value is missing", None),
        (CLEAN.replace("1.5", "1.5.1"), "row 3, column 'Ridge PV': '1.5.1' is no number", None),
        (CLEAN.replace("Ridge", "Rigde"), "'Rigde PV' is neither the name nor the index of any sgen", None),
        (CLEAN.replace("Mühle PV", "0"), "more than one column for sgen 0", None),
        (CLEAN.replace(".", ","), "row 2: column 4 has a value but no header", None),
        (GERMAN.replace("1,5", "1.5"), "row 3.*'1.5' is no number with the decimal mark ','", None),
        (CLEAN + "later,4.625,0.375\n", "row 5: 'later' is no time", None),
        ("Ridge PV,Mühle PV\n0,0\n1,0\n", "Put a column of times or steps first", None),
        ("", "holds no table", None),
        (bytes(range(256)) * 9, "holds no table", None),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(content, message, remedy, read):
    with pytest.raises(DataError, match=rf"sgen_p_mw\.csv.*{message}"):
        read(content)
    if remedy:
        assert read(content, **remedy).max().max() < 4


def test_names_that_are_other_elements_indices_need_a_choice(tmp_path):
    net = pp.from_json(str(SAMPLES / "net.json"))
    net.sgen.name = ["1", "2", "3"]
    (tmp_path / "sgen_p_mw.csv").write_text("step,1\n0,0.1\n")
    with pytest.raises(DataError, match="--match"):
        read_profiles(net, tmp_path)
    assert read_profiles(net, tmp_path, form=FileFormat(match="name"))["sgen", "p_mw"].columns.tolist() == [0]


def test_a_file_over_the_limit_is_refused_before_it_is_read(tmp_path):
    path = tmp_path / "sgen_p_mw.csv"
    with path.open("wb") as file:
        file.truncate(MOST_BYTES + 1)
    with pytest.raises(DataError, match="over the limit of 4 GiB"):
        read_profiles(sample_net(), path)


def test_json_has_a_lower_limit(tmp_path):
    with (tmp_path / "sgen_p_mw.json").open("wb") as file:
        file.truncate(2**29 + 1)
    with pytest.raises(DataError, match="over the limit of 512 MiB"):
        read_profiles(sample_net(), tmp_path)


def test_the_header_is_looked_for_in_200_rows(read):
    assert len(read("title\n" * 190 + CLEAN)) == 3
    with pytest.raises(DataError, match="holds no table"):
        read("title\n" * 200 + CLEAN)


def test_an_output_writers_pickles_are_not_opened(tmp_path):
    (tmp_path / "res_sgen").mkdir()
    EXPECTED.to_pickle(tmp_path / "res_sgen" / "p_mw.p")
    with pytest.raises(DataError, match="pickles"):
        read_profiles(sample_net(), tmp_path)


@pytest.mark.parametrize(("zone", "day"), [("Australia/Sydney", "2024-04-06"), ("Pacific/Auckland", "2024-09-28")])
def test_the_clock_changes_of_the_south(zone, day, read):
    times = pd.date_range(day, periods=48, freq="h", tz=zone)
    assert list(read(rows(*times.tz_localize(None))).index) == list(times)


def test_a_run_names_elements_without_a_column_and_fills_no_price_unasked(tmp_path):
    (tmp_path / "sgen_p_mw.csv").write_text(CLEAN.replace("1.5", ""), encoding="utf-8")
    (tmp_path / "p.csv").write_text(f"time,grid\n{TIMES[0]},60\n{TIMES[1]},\n{TIMES[2]},70\n")
    request = Request(str(SAMPLES / "net.json"), [str(tmp_path)], str(tmp_path / "p.csv"))
    with pytest.raises(DataError, match=r"--missing p\.csv=zero"):
        load_case(request._replace(form=FileFormat(missing="zero")))
    form = FileFormat(missing="zero", files={"p.csv": FileFormat(missing="zero")})
    with pytest.warns(EEMWarning, match="keep the net's stored value: p_mw of sgen 1;"):
        assert load_case(request._replace(form=form)).prices["grid"].tolist() == [60, 0, 70]


def test_hourly_prices_serve_shorter_slots_and_must_cover_them(tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text("Zeit;Grid price [EUR/MWh];Feed-in\n21.06.2024 23:00;1.080,5;20\n22.06.2024 00:00;-3;0\n")
    prices = read_prices(path, TIMES)
    assert (prices.grid.tolist(), prices.feed_in.tolist()) == ([1080.5, 1080.5, -3], [20, 20, 0])
    with pytest.raises(DataError, match="no row for 2024-06-22 01:00"):
        read_prices(path, TIMES + pd.Timedelta("1h"))


def test_prices_in_utc_need_the_zone_of_local_profiles(tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text("time,grid\n2024-06-21T21:00Z,1\n2024-06-21T22:00Z,2\n")
    with pytest.raises(DataError, match="--timezone"):
        read_prices(path, TIMES)
    assert read_prices(path, TIMES, FileFormat(timezone="Europe/Berlin")).grid.tolist() == [1, 1, 2]


def test_a_list_of_files_gets_the_remedy():
    with pytest.raises(DataError, match=r"read_profiles\(net, \*files\)"):
        read_profiles(empty_net(), ["sgen.p_mw=pv.csv"])
