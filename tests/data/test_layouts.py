"""Synthetic tables that have no row for each time are read, or their layout is named."""

import datetime
import gzip

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest

from pp_eem import DataError, EEMWarning
from pp_eem.profiles import FileFormat, read_ambient, read_prices, read_profiles
from tests.data.village import NET, village

DAY = pd.Timestamp("2024-06-21")


def edges(count, form="%H:%M"):
    return list(pd.date_range(DAY, periods=count + 1, freq=pd.Timedelta("1D") / count).strftime(form))


def day_rows(header, *days, before="Site,Date,Unit", row="Farm,{}/06/2024,kWh"):
    rows = [",".join([row.format(21 + k), *map(str, values)]) for k, values in enumerate(days)]
    return "|".join([",".join([before, *map(str, header)]), *rows])


STEPS = {
    "starts": edges(48)[:-1],
    "ends": edges(48)[1:],
    "ends with 24:00": [*edges(24)[1:-1], "24:00"],
    "intervals": [f"{a}-{b}" for a, b in zip(edges(96), edges(96)[1:], strict=False)],
    "twelve hours": edges(24, "%I:%M %p")[:-1],
    "without a colon": edges(48, "%H%M")[1:],
    "with words": [f"Import {time}" for time in edges(24)[:-1]],
    "hours from 0": range(24),
    "pairs of hours": [f"{hour:02} - {hour + 1:02}" for hour in range(24)],
    "hours from 1": [f"H{hour}" for hour in range(1, 25)],
    "periods": [f"kWh_{number}" for number in range(1, 49)],
    "five minutes": range(1, 289),
}


@pytest.mark.parametrize("name", STEPS)
def test_a_row_for_each_day_gives_a_power_for_each_step(name, load):
    count = len(STEPS[name])
    kwh = np.arange(2 * count) % 7 + 10
    frame = load(day_rows(STEPS[name], kwh[:count], kwh[count:]))
    assert list(frame.index) == list(pd.date_range(DAY, periods=2 * count, freq=pd.Timedelta("1D") / count))
    assert frame[0].tolist() == pytest.approx(kwh / 1000 * count / 24)


def test_day_rows_may_hold_several_meters_a_total_and_a_date_in_columns(load):
    text = "Meter,Year,Month,Day,Total," + ",".join(f"{time} [kW]" for time in edges(24)[:-1])
    for name, kw in ("Farm", 100), ("Dairy", 50):
        text += f"|{name},2024,6,21,{24 * kw}" + f",{kw}" * 24
    assert load(text).to_dict("list") == {0: [0.1] * 24, 1: [0.05] * 24}


def test_a_workbook_may_head_its_steps_with_times(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date", *(datetime.time(hour) for hour in range(1, 24)), datetime.datetime(1900, 1, 1)])
    book.active.append([DAY.to_pydatetime(), *range(60, 84)])
    book.save(tmp_path / "a.xlsx")
    steps = pd.date_range(DAY, periods=24, freq="h")
    assert read_prices(tmp_path / "a.xlsx", steps, FileFormat(unit="EUR/MWh")).grid.tolist() == list(range(60, 84))


def test_a_missing_value_is_named_by_its_row_and_its_time_of_day(load):
    with pytest.raises(DataError, match=r"row 3 at 05:00 - 06:00.*missing"):
        load(day_rows(range(24), [1] * 24, [1] * 5 + [""] + [1] * 18))


@pytest.mark.parametrize("odd_day", [[2] * 25, [2] * 23])
def test_a_day_of_25_or_23_numbered_hours_is_left_out(odd_day, load):
    text = day_rows(range(1, 26), [1] * 24, odd_day, [3] * 24)
    with pytest.warns(EEMWarning, match="row 3 has more or fewer values"):
        assert load(text, start="2024-06-23")[0].tolist() == [0.003] * 24
    with pytest.warns(EEMWarning), pytest.raises(DataError, match="gap"):
        load(text)


def test_daily_values_of_24_elements_stay_that(write):
    net = village()
    pp.create_loads(net, [1] * 22, 1.0)
    source = f"load.p_mw={write(day_rows(range(24), [0.1] * 24, [0.2] * 24, before='date', row='2024-06-{}'))}"
    with pytest.warns(EEMWarning, match="taken as elements"):
        assert read_profiles(net, source)["load", "p_mw"].shape == (2, 24)
    assert read_profiles(net, source, form=FileFormat(element=5, unit="MW"))["load", "p_mw"].shape == (48, 1)


@pytest.mark.parametrize(
    "text",
    [
        "Year,Month,Day,Hour,Minute,Farm|2024,6,1,23,0,0.1|2024,6,1,23,30,0.2|2024,6,2,0,0,0.3|Totals,18,4,46,30,0.6",
        "Year,Month,Day,Hour,Min,Farm|2024.0,Jun,1.0,23.0,0.0,0.1|2024.0,Jun,1,23,30,0.2|2024.0,Jun,2,0,0,0.3",
        "Size,4|1,2|Tag,Monat,Jahr,Zeit,Farm|1,6,24,23:00,0.1|1,6,24,23:30,0.2|2,6,24,00:00,0.3",
        ",YY,MM,DD,hh,mm,Farm|0,2024,06,01,23,00,0.1|1,2024,06,01,23,30,0.2|2,2024,06,02,00,00,0.3",
        "date,hour,minute,Farm|2024-06-01,23,0,0.1|2024-06-01,23,30,0.2|2024-06-02,0,0,0.3",
        "time,month,day,Farm|2024-06-01 23:00,6,1,0.1|2024-06-01 23:30,6,1,0.2|2024-06-02 00:00,6,2,0.3",
        "time,hour,minute,Farm|2024-06-01 23:00,23,0,0.1|2024-06-01 23:30,23,30,0.2|2024-06-02 00:00,0,0,0.3",
    ],
)
def test_a_date_may_stand_in_several_columns(text, load):
    times = pd.date_range("2024-06-01 23:00", periods=3, freq="30min")
    assert load(text)[0].to_dict() == dict(zip(times, [0.1, 0.2, 0.3], strict=True))


def test_step_numbers_stay_the_times_beside_a_month_a_day_and_an_hour(load):
    assert load("step,month,day,hour,Farm|0,6,21,12,0.1|1,6,21,13,0.2")[0].to_dict() == {0: 0.1, 1: 0.2}


def test_nsrdb_gives_its_zone_in_hours_and_stamps_the_middle_of_a_step(write):
    path = write(
        "Source,Time Zone,Elevation|NSRDB,-7,9|Year,Month,Day,Hour,Minute,T|2024,6,21,5,30,9|2024,6,21,6,30,11"
    )
    assert read_ambient(path, pd.date_range("2024-06-21 12:00Z", periods=2, freq="h")).tolist() == [9, 11]


ROWS = "|2024-06-21 12:00,{0}|2024-06-21 12:15,{0}".format


@pytest.mark.parametrize(
    ("text", "answers"),
    [
        (",INV 1,INV 2|,Farm,Dairy|,Analog,Analog|time,[kW],[kW]" + ROWS("100,200"), {}),
        ("Results,Farm,Dairy|time,P in kW,Active power in kW" + ROWS("100,200"), {}),
        (",Farm,,Dairy,|time,P [kW],Q [kvar],P [kW],Q [kvar]" + ROWS("100,1,200,2"), {}),
        (",North,South|,Analog,Analog|time,kW,kW" + ROWS("100,200"), {"column": ["north", "south"], "element": [0, 1]}),
    ],
)
def test_names_may_stand_in_a_higher_row_of_the_header(text, answers, load):
    assert load(text, **answers).iloc[0].to_dict() == {0: 0.1, 1: 0.2}


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Month,Day,Hour,Farm|6,21,10,1|6,21,11,1", "no year, as in a typical year"),
        ("time,Farm|2007-01-31 22:00,1|2007-01-31 23:00,1|1998-02-01 00:00,1", "row 4.*typical year"),
        ("time,Farm|00:00,1|00:15,1", "typical day"),
        ("hour,Farm|0 - 1,1|1 - 2,1", "typical day"),
        ("Bill date,Farm [kWh]|2024-01-22,1|2024-02-20,1|2024-03-22,1|2024-04-23,1|2024-05-26,1", "no even step"),
        ("YEAR,DOY,Farm|2024,173,1|2024,174,1", "the year, the month and the day"),
        ("time,Farm [kW]" + ROWS(1) + "||Demand|time,Farm [W]" + ROWS(1), "row 6: another table"),
        ("hour,2024-06-21,2024-06-22,2024-06-23|1,5,5,5|2,5,5,5", "dates run across"),
        (day_rows(edges(24)[6:20], [1] * 14), "from midnight to midnight"),
        (day_rows(np.roll(edges(24)[:-1], 1), [1] * 24), "from midnight to midnight"),
        ("100,NEM12,202406230900,A,B|200,N1,E1,E1,E1,N1,M,kWh,30,|300,20240621,1,2", "NEM12"),
        ("200,N1,E1,E1,E1,N1,M,kWh,30,|300,20240621,1,2", "NEM12"),
        ("LOCATION,TOWN,-,X|DESIGN CONDITIONS,0|1995,1,1,1,60,5.5", "EPW.*pvlib.iotools.read_epw"),
        (" 00001 TOWN   XX  -5 N 25 48 W  80 16     2| 62010101000000000000?0", "TMY2"),
        ("UNA:+.? 'UNB+UNOC:3", "MSCONS"),
        ('<?xml version="1.0"?>|<feed/>', "XML"),
        ("%PDF-1.4", "PDF"),
    ],
)
def test_a_layout_or_format_that_is_not_read_is_named_without_advice_on_flags(text, name, load):
    with pytest.raises(DataError, match=name) as refusal:
        load(text)
    assert "--" not in str(refusal.value)


def test_numbered_steps_within_a_days_rows_are_named(load):
    with pytest.raises(DataError, match="numbers the steps of a day is not read"):
        load("date,period,Farm|" + "|".join(f"2024-06-21,{k},1" for k in range(1, 49)), ignore="period")


@pytest.mark.parametrize(
    ("content", "name"),
    [(gzip.compress(b"time"), "Unpack it"), (b"\xd0\xcf\x11\xe0", "old format")],
    ids=["gzip", "xls"],  # gzip writes the time, and all workers must find the same names
)
def test_a_binary_format_is_named(content, name, tmp_path):
    (tmp_path / "a.dat").write_bytes(content)
    with pytest.raises(DataError, match=name):
        read_profiles(NET, f"load.p_mw={tmp_path / 'a.dat'}")
