"""Synthetic files in the forms that markets, meters and simulators export."""

import json
import logging
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

from pp_eem import DataError, EEMWarning, SettingsError
from pp_eem.data.files import sheet
from pp_eem.profiles import FileFormat, read_ambient, read_prices, read_profiles
from tests.data.village import NET, village

BERLIN = "Europe/Berlin"
NOON = pd.date_range("2024-06-21 12:00", periods=2, freq="15min")
HOURS = pd.date_range("2024-06-21 12:00", periods=2, freq="h", tz=BERLIN)


METERS = {
    "from and to": "Datum;Zeit von;Zeit bis;Farm [kWh]|21.06.2024;12:00:00;12:15:00;52,5|"
    "21.06.2024;12:15:00;12:30:00;60",
    "ends a second early": "kWh;;|DATE_FROM;DATE_TO;Farm|21.06.2024 12:00:00;21.06.2024 12:14:59;52,5|"
    "21.06.2024 12:15:00;21.06.2024 12:29:59;60",
    "tight interval": "date,time,Farm in kW|2024-06-21,12:00-12:15,210|2024-06-21,12:15-12:30,240",
    "end in the header": "Ende Ablesezeitraum;Farm (kW)|21.06.2024 12:15;210|21.06.2024 12:30;240",
    "end in a comment": "# Stamps mark the end of the interval|time,Farm_kw|2024-06-21 12:15,210|2024-06-21 12:30,240",
    "unit in the title": "Rating: 600 kW|Einheit;Wh||Zeit;Farm|21.06.2024 12:00;52500|21.06.2024 12:15;60000",
    "unit in a column": "Zählpunkt;Beginn;Wert;Einheit;Status|Farm;21.06.2024 12:00;52,5;KWH;1|"
    "Farm;21.06.2024 12:15;60;KWH;1",
    "name in the header": "time;Farm - AT001 - Verbrauch [kWh]|21.06.2024 12:00;52,5|21.06.2024 12:15;60",
    "register and kvar": "time,Farm [kvar],Farm [kW],Zählerstand [kWh]|2024-06-21 12:00,9,210,5|"
    "2024-06-21 12:15,9,240,6",
    "a day's total": "from,to,Farm [kWh]|2024-06-21 12:00,2024-06-21 12:15,52.5|2024-06-21 12:15,2024-06-21 12:30,60|"
    "Summe,,112.5",
    "a total without a label": "time,Farm [kWhr]|2024-06-21 12:00,52.5|2024-06-21 12:15,60|,|,112.5",
    "a total in Dutch": "time,Farm [kWh]|2024-06-21 12:00,52.5|2024-06-21 12:15,60|Totaal,112.5",
    "no unit in some rows": "time,Farm,Unit|2024-06-21 12:00,210,kW|2024-06-21 12:15,240,-",
    "a phase after the unit": "time,Farm - Energy Wh (A)|2024-06-21 12:00,52500|2024-06-21 12:15,60000",
    "a unit in camel case": "time,Farm - UsageKwh|2024-06-21 12:00,52.5|2024-06-21 12:15,60",
    "a space in the unit": "time,Farm [K Wh]|2024-06-21 12:00,52.5|2024-06-21 12:15,60",
    "a name in two spellings": "time,meter,kW|2024-06-21 12:00,Farm,210|2024-06-21 12:15,FARM ,240",
    "an empty double": "time,Farm|2024-06-21 12:00,0.21|2024-06-21 12:00,|2024-06-21 12:15,0.24",
    "a title between": "time,Farm [kW]|Meter: 7A,|2024-06-21 12:00,210|2024-06-21 12:15,240",
    "unit in words": "Werte in Kilowatt;2024|time;Farm|2024-06-21 12:00;210|2024-06-21 12:15;240",
    "one customer": "Kunde,time,kW|Farm,2024-06-21 12:00,210|Farm,2024-06-21 12:15,240",
    "a name that is no zone": "Feeder WEST|time,Farm|2024-06-21 12:00,0.21|2024-06-21 12:15,0.24",
    "row of units": "time,Farm|,kW|2024-06-21 12:00,210|2024-06-21 12:15,240",
    "number for a date": "date,time,Farm [kW]|20240621,12:00,210|20240621,12:15,240",
}


@pytest.mark.parametrize("name", METERS)
def test_a_meters_export_gives_the_mean_power_from_the_start_of_each_step(name, load):
    pd.testing.assert_frame_equal(load(METERS[name]), pd.DataFrame({0: [0.21, 0.24]}, NOON), check_freq=False)


@pytest.mark.parametrize("last", ["21.06.2024;24:00", "21.06.2024;00:00"])
def test_a_closing_midnight_shows_that_stamps_end_their_steps(last, load):
    frame = load(f"Datum;Zeit;Farm|21.06.2024;23:30;1|21.06.2024;23:45;2|{last};3")
    assert frame[0].to_dict() == dict(
        zip(pd.date_range("2024-06-21 23:15", periods=3, freq="15min"), [1, 2, 3], strict=True)
    )


def test_hours_1_to_24_end_their_steps(load):
    frame = load("date,hour,Farm|" + "|".join(f"2024-06-21,{hour},{hour / 100}" for hour in range(1, 25)))
    assert (frame.index[0], frame[0].iloc[0], len(frame)) == (pd.Timestamp("2024-06-21"), 0.01, 24)


def test_a_day_from_one_step_after_midnight_is_read_as_ends_with_a_warning(load):
    text = "time,Farm|2024-06-21 08:00,1|2024-06-21 16:00,2|2024-06-22 00:00,3"
    with pytest.warns(EEMWarning, match="--stamps start"):
        assert load(text).index[0].hour == 0
    assert load(text, stamps="start").index[0].hour == 8


def test_hours_from_01_00_to_midnight_may_be_a_day_in_utc(load):
    hours = pd.date_range("2024-01-01", periods=24, freq="h", tz="UTC").tz_convert(BERLIN)
    assert list(load("time,Farm|" + "|".join(f"{time},1" for time in hours)).index) == list(hours)
    with pytest.raises(DataError, match="--stamps end or --stamps start"):
        load("time,Farm|" + "|".join(f"{time:%F %R},1" for time in hours))


def test_the_period_in_a_message_holds_whichever_edge_the_stamps_mark(load):
    text = "Read at,Farm [kWh]|" + "|".join(
        f"2024-06-21 {hour:02}:00,{value}" for hour, value in [(3, ""), (6, 3), (9, 6), (12, 9)]
    )
    with pytest.raises(DataError, match=r"--stamps end.*--start 2024-06-21T06:00 --days 0\.25$"):
        load(text)
    assert load(text, stamps="end", start="2024-06-21T06:00", days=0.25)[0].tolist() == pytest.approx([0.002, 0.003])


def test_rows_of_different_lengths_keep_their_energy_and_a_days_total_is_left_out(load):
    rows = ["00:00,2024-06-21 01:00,200", "01:00,2024-06-21 01:30,50", "00:00,2024-06-22 00:00,999"]
    frame = load("from,to,Farm [kWh]|" + "|".join(f"2024-06-21 {row}" for row in rows))
    assert frame[0].tolist() == [0.2, 0.2, 0.1]


def test_a_months_total_beside_its_days_is_left_out(load):
    rows = ["06-01,2024-06-02,2400", "06-02,2024-06-03,4800", "06-01,2024-07-01,7200"]
    frame = load("from,to,Farm [kWh]|" + "|".join(f"2024-{row}" for row in rows))
    assert frame[0].tolist() == pytest.approx([0.1, 0.2])


def test_tables_side_by_side_have_their_own_times(load):
    text = "kWh|FROM;VALUE;FROM;VALUE|21.06.2024 00:00;9;21.06.2024 12:00;52,5|22.06.2024 00:00;9;21.06.2024 12:15;60|"
    assert load(text + "23.06.2024 00:00;9;;", column="#4", element="Farm")[0].to_dict() == {
        NOON[0]: 0.21,
        NOON[1]: 0.24,
    }


def test_a_long_table_may_number_its_elements_and_give_each_its_unit(load):
    rows = ["12:00,0,210,kW", "12:00,1,30,kWh", "12:15,0,240,kW", "12:15,1,25,kWh"]
    frame = load("time,load_id,value,unit|" + "|".join(f"2024-06-21 {row}" for row in rows))
    assert frame.to_dict("list") == {0: [0.21, 0.24], 1: [0.12, 0.1]}


TWO = "2024-06-21 12:00,{}|2024-06-21 12:15,{}".format


@pytest.mark.parametrize(
    ("text", "flags", "answers"),
    [
        (
            "time,a,b|" + TWO("1,52.5", "1,60"),
            "--column.*--element.*--unit",
            {"column": "b", "element": 0, "unit": "kWh"},
        ),
        ("time,load|" + TWO(0.21, 0.24), "--element.*--unit", {"element": "Farm", "unit": "MW"}),
        ("time,load,pv|" + TWO("210,1", "240,2"), "'load' and 'pv'", {"column": "load", "element": 0, "unit": "kW"}),
        ("time,Farm,Fram|" + TWO("0.21,1", "0.24,1"), "--ignore Fram", {"ignore": "Fram"}),
        ("Total: 112.5 kWh|time,Farm|" + TWO(52.5, 60), "mentions kWh.*--unit kWh", {"unit": "kWh"}),
        ("time,Farm [%]|" + TWO(35, 40), "--shape 1", {"shape": True}),
        ("time,H0-A_pload|" + TWO(0.35, 0.4), "SimBench.*--shape 1.*--element", {"shape": 1, "element": "Farm"}),
        (TWO(0.21, 0.24), "header row is missing.*--element.*--unit MW", {"element": "Farm", "unit": "MW"}),
        ("time,Farm|24-06-21 12:00,0.21|24-06-21 12:15,0.24", "--date-order year-first", {"date_order": "year-first"}),
        ("Read at,Farm [kWh]|2024-06-21 12:15,52.5|2024-06-21 12:30,60", "--stamps end", {"stamps": "end"}),
        ("time;Farm [W]|21.06.2024 12:00;210.000|21.06.2024 12:15;240.000", "row 2.*--decimal ,", {"decimal": ","}),
    ],
)
def test_the_first_message_names_all_the_flags_that_a_file_needs(text, flags, answers, load):
    with pytest.raises(DataError, match=flags):
        load(text)
    pd.testing.assert_frame_equal(load(text, **answers), pd.DataFrame({0: [0.21, 0.24]}, NOON), check_freq=False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,Farm|" + TWO("", 0.2), "row 2, column 'Farm': the value is missing"),
        ("time,Farm|" + TWO("-", 0.2), "row 2, column 'Farm': the value is missing"),
        ("time,Farm [kW]|" + TWO(980, "1.250"), "decimals or between thousands"),
        ("time,Farm [kVA]|" + TWO(1, 2), "no unit of power or energy"),
        ("time,Farm [kWh]|" + "|".join(f"2024-06-21 1{k}:00,{900 + k}" for k in range(4)), "running total"),
        ("time,Farm|21 Jun 2024 12:00 XYZ,1", "is no time"),
        ("time,Farm|2024-06-21 12:00 XYZ,1", "is no time"),
        ("time (MEZ),Farm|" + TWO(1, 2), r"--timezone Europe/Berlin or --timezone UTC\+01:00"),
        ("time,Farm|,1|" + TWO(1, 2), "row 2: the time is missing"),
        ("time,Farm|2024-06-21 11:45,1|time,Farm|" + TWO(1, 2), "row 3"),
        ("time,Farm [furlongs]|" + TWO(1, 2), "No unit is stated"),
        ("name," + ",".join(f"2024-06-{day}" for day in range(10, 22)) + "|Farm" + ",1" * 12, "Transpose"),
        ("step,Farm [kWh]|0,1|1,2", "--slot"),
        ("0,0.1|1,0.2|2,0.3", "header"),
    ],
)
def test_what_could_be_misread_is_refused(text, message, load):
    with pytest.raises(DataError, match=message):
        load(text)


def test_a_row_above_the_header_may_give_each_column_its_unit(load):
    assert load("Unit,kW,MW|time,Farm,Dairy|" + TWO("1,0.1", "2,0.2")).to_dict("list") == {
        0: [0.001, 0.002],
        1: [0.1, 0.2],
    }


def test_a_long_table_may_spell_a_name_in_several_ways(load):
    text = "time,meter,MW|" + TWO("Farm,1", "FARM ,2") + "|" + TWO("dairy,3", "Dairy,4")
    assert load(text).to_dict("list") == {0: [1, 2], 1: [3, 4]}


def test_a_long_table_without_a_unit_gets_a_warning(load):
    with pytest.warns(EEMWarning, match="taken as MW"):
        load("time,meter,value|" + TWO("Farm,1", "Farm,2"))


@pytest.mark.parametrize("name", ["Load", "Meter", "Register", "PV 5 kW", "Plant (kW)", "Status"])
def test_an_elements_name_is_never_taken_for_a_role_or_a_unit(name, write):
    net = village()
    net.load.name = [name, "Dairy"]
    path = write(f"time,{name},Dairy|" + TWO("1,3", "1,4"))
    assert read_profiles(net, f"load.p_mw={path}")["load", "p_mw"].to_dict("list") == {0: [1, 1], 1: [3, 4]}


def test_a_status_that_calls_values_invalid_is_passed_on(load):
    with pytest.warns(EEMWarning, match="'missing', the first in row 3"):
        load("time,Farm,Status|" + TWO("1,ok", "0,missing"))


def test_values_may_be_missing_outside_the_period_that_the_message_names(load):
    text = "time,Farm|2024-06-21 00:00,|2024-06-21 06:00,1|2024-06-21 18:00,2|2024-06-22 00:00,3|2024-06-22 06:00,"
    with pytest.raises(DataError, match=r"--start 2024-06-21T18:00 --days 0\.5$"):
        load(text)
    assert load(text, start="2024-06-21T18:00", days=0.5)[0].tolist() == [2, 3]


@pytest.mark.parametrize(
    "stamp",
    [
        "30 Jun 2024 12:00 GMT+0200",
        "30 Jun 2024 12:00 UTC+02:00",
        "Jun 30 2024 5:00 AM UTC-5",
        "Sun Jun 30 2024 12:00:00 GMT+0200 (Central European Summer Time)",
        "Sun Jun 30 12:00:00 CEST 2024",
        "2024-06-30 12:00 GMT+2",
        "30.06.2024 12:00 MESZ",
        "2024-06-30T15:30+05:30",
        "20240630T100000Z",
        "1719741600",
        "1719741600000",
    ],
)
def test_an_offset_has_the_sign_that_people_mean(stamp, load):
    assert load(f"time,Farm|{stamp},1").index[0] == pd.Timestamp("2024-06-30 10:00Z")


@pytest.mark.parametrize(
    ("head", "hour"),
    [
        ("HourUTC", 12),
        ("Date (GMT+2)", 10),
        ("Time zone: UTC-05:00|time", 17),
        ("# time in America/Chicago|time", 17),
        ("Exported 2024-07-01 08:00 UTC|MTU (CET/CEST)", 10),
    ],
)
def test_a_zone_counts_wherever_it_is_stated_and_outranks_the_flag(head, hour, load):
    assert load(f"{head},Farm|" + TWO(1, 2), timezone="Asia/Tokyo").index[0] == pd.Timestamp(
        2024, 6, 21, hour, tz="UTC"
    )


def test_a_zone_that_names_the_file_and_contradicts_it_is_refused(load):
    with pytest.raises(DataError, match=r"in UTC, which --timezone export\.csv=Asia/Tokyo contradicts"):
        load("HourUTC,Farm|" + TWO(1, 2), files={"export.csv": FileFormat(timezone="Asia/Tokyo")})


def test_standard_time_all_year_is_not_bent_to_a_clock_change(load):
    text = "time,Farm|" + "|".join(f"2024-10-27 0{hour}:00,1" for hour in range(5))
    with pytest.raises(DataError, match=r"--timezone UTC\+01:00"):
        load(text, timezone=BERLIN, days=0.05)
    assert load(text, timezone="UTC+01:00").index[0] == pd.Timestamp("2024-10-26 23:00Z")


def test_a_stray_offset_is_mended_with_a_warning(load):
    with pytest.warns(EEMWarning, match="row 3 has another offset"):
        frame = load("time,Farm|2024-02-29T23:00+01:00,1|2024-03-01T00:00+00:00,2|2024-03-01T01:00+01:00,3")
    assert frame[0][pd.Timestamp("2024-02-29 23:00Z")] == 2


PVGIS = (
    "Database:\tPVGIS-SARAH3|time,P,G(i),T2m|20240621:1010,400.0,700.0,21|20240621:1110,800.0,810.0,22||P: power (W)"
)
NINJA = "# Units: time in UTC, local_time in Europe/Berlin, electricity in kW|time,local_time,electricity|"
NINJA += "2024-06-21 10:00,2024-06-21 12:00,0.4|2024-06-21 11:00,2024-06-21 13:00,0.8"


@pytest.mark.parametrize(
    ("text", "form", "expected"),
    [
        (PVGIS, {"element": "Dairy"}, {1: [0.0004, 0.0008]}),
        (NINJA, {"element": "Dairy"}, {1: [0.0004, 0.0008]}),
        (PVGIS, {"element": "all", "shape": 1000}, {0: [0.24, 0.48], 1: [0.12, 0.24]}),
        (NINJA, {"element": ["Dairy", "Farm"], "shape": "peak"}, {1: [0.15, 0.3], 0: [0.3, 0.6]}),
    ],
)
def test_simulators_give_powers_or_shapes_by_the_hour_in_utc(text, form, expected, load):
    frame = load(text, **form)
    assert list(frame.index) == list(HOURS)
    pd.testing.assert_frame_equal(frame, pd.DataFrame(expected, frame.index))


def test_watts_are_no_shares(load):
    with pytest.raises(DataError, match="--shape 1000"):
        load(PVGIS, element="all", shape=True)


def test_an_answer_for_one_file_leaves_the_others_alone(write):
    meter, own = write("time,value|2024-06-21 12:15,30|2024-06-21 12:30,25", "m.csv"), write("time,Farm|" + TWO(1, 2))
    sources = f"load.p_mw={meter}", f"load.p_mw={own}"
    with pytest.raises(DataError, match=r"--element m\.csv=NAME.*--unit m\.csv=kWh"):
        read_profiles(NET, *sources)
    answers = FileFormat(element="Dairy", unit="kWh", stamps="end")
    frame = read_profiles(NET, *sources, form=FileFormat(files={"m.csv": answers}))["load", "p_mw"]
    assert frame.to_dict("list") == {1: [0.12, 0.1], 0: [1, 2]}
    with pytest.raises(SettingsError, match=r"n\.csv is not among the files"):
        read_profiles(NET, *sources, form=FileFormat(files={"n.csv": answers}))
    with pytest.raises(DataError, match="both hold p_mw of load 0"):
        read_profiles(NET, sources[1], sources[1])


@pytest.mark.parametrize("suffix", [".csv", ".json", ".xlsx"])
def test_an_output_writers_folder_gives_back_the_profile_that_made_it(suffix, tmp_path):
    net, profile = village(), pd.DataFrame({0: [0.1, 0.2], 1: [0.3, 0.4]})
    net.load.scaling, net.load.name = [0.5, 1], ["1", "0"]
    ConstControl(net, "load", "p_mw", [0, 1], [0, 1], DFData(profile))
    OutputWriter(net, output_path=str(tmp_path), output_file_type=suffix).log_variable("res_load", "p_mw")
    run_timeseries(net, range(2), verbose=False, numba=False)
    ((key, frame),) = read_profiles(net, tmp_path).items()
    assert key == ("load", "p_mw")
    pd.testing.assert_frame_equal(frame, profile, check_index_type=False)


ENERGINET = "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR|" + "|".join(
    f"2024-06-21 {hour}:00;2024-06-21 {hour + 2}:00;{area};{7.5 * price};{price}".replace(".", ",")
    for hour, area, price in [(11, "DK1", 1), (11, "DK2", -3.5), (10, "DK1", 2), (10, "DK2", 61.5)]
)
MARKETS = {
    "ENTSO-E": (
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN"|'
        '"21.06.2024 12:00 - 21.06.2024 13:00","61.5","EUR"|'
        '"21.06.2024 13:00 - 21.06.2024 14:00","-3.5","EUR"|"21.06.2024 14:00 - 21.06.2024 15:00","-",""',
        None,
    ),
    "ENTSO-E by quarter hours": (
        "MTU (UTC),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)|"
        + "|".join(
            f"{t:%d/%m/%Y %H:%M:%S} - {t + pd.Timedelta('15min'):%d/%m/%Y %H:%M:%S},AT,Sequence {k},{price * k},"
            for t, price in zip(
                pd.date_range("2024-06-21 10:00", periods=8, freq="15min"), [60, 61, 62, 63, *[-3.5] * 4], strict=True
            )
            for k in (1, 2)
        ),
        "Sequence 1",
    ),
    "SMARD": (
        "Date;Start;End;Germany [€/MWh] Original;Poland [€/MWh] Original|Jun 21, 2024;12:00 PM;1:00 PM;61.5;9|"
        "Jun 21, 2024;1:00 PM;2:00 PM;-3.5;-",
        "germany",
    ),
    "Energy-Charts": (
        'Date (GMT+2),Solar,Auction|,Power (MW),"Price (EUR/MWh, EUR/tCO2)"|2024-06-21T12:00+02:00,9,61.5|'
        "2024-06-21T13:00+02:00,9,-3.5",
        None,
    ),
    "Nord Pool": (
        "Prices in EUR/MWh;;;|;Hours;SYS;SE3|21-06-2024;12\xa0-\xa013;9;61,5|21-06-2024;13\xa0-\xa014;9;-3,5",
        "SE3",
    ),
    "Energinet": (ENERGINET, "DK2 EUR"),
    "cents": ("Zeit;Preis [ct/kWh]|21.06.2024 12:00;6,15|21.06.2024 13:00;-0,35", None),
    "per MWHr": ("time,LBMP (EUR/MWHr)|2024-06-21 12:00,61.5|2024-06-21 13:00,-3.5", None),
    "per kWh": ("time,price_eur_per_kwh|2024-06-21 12:00,0.0615|2024-06-21 13:00,-0.0035", None),
    "columns for unit and zone": (
        "time,tz,price,currency,unit|2024-06-21 11:00,+01:00,0.0615,EUR,kWh|2024-06-21 12:00,+01:00,-0.0035,EUR,kWh",
        None,
    ),
    "JSON": (json.dumps({"unix_seconds": [1718964000, 1718967600], "price": [6.15, -0.35], "unit": "ct / kWh"}), None),
}


@pytest.mark.parametrize("name", MARKETS)
def test_a_markets_export_gives_the_grid_price_per_mwh(name, write, caplog):
    text, column = MARKETS[name]
    path = write(text, "prices.json" if name == "JSON" else "prices.csv")
    if column:
        with pytest.raises(DataError, match="--column"):
            read_prices(path, HOURS)
    with caplog.at_level(logging.INFO, "pp_eem.files"):
        assert read_prices(path, HOURS, FileFormat(column=column)).grid.tolist() == pytest.approx([61.5, -3.5])
    assert re.search(r"peak \S+ EUR/MWh", caplog.text)


def test_an_empty_row_for_the_skipped_hour_is_no_gap(write):
    path = write(";Hours;grid|31-03-2024;01 - 02;61|31-03-2024;02 - 03;|31-03-2024;03 - 04;55")
    assert read_prices(path, pd.date_range("2024-03-31 01:00", periods=2, freq="h", tz=BERLIN)).grid.tolist() == [
        61,
        55,
    ]


def test_prices_are_not_guessed_to_be_per_mwh_or_in_the_steps_zone(write):
    with pytest.raises(DataError, match="--unit ct/kWh"):
        read_prices(write("time,Preis|" + TWO(6.1, 7)), NOON)
    with pytest.warns(EEMWarning, match="taken to be in UTC"):
        read_prices(write("time,grid|" + TWO(61, 70)), NOON.tz_localize("UTC"))
    with pytest.warns(EEMWarning, match="taken to be in Europe/Berlin"):
        assert read_prices(write(ENERGINET), NOON, FileFormat(column="DK2 EUR")).grid.tolist() == [61.5, 61.5]


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("T", (20, 25)),
        ("T (K)", (293.15, 298.15)),
        *((name, (68, 77)) for name in ("air [°F]", "HourlyDryBulbTemperature (F)", "temp_f", "TempF", "tmpf")),
        ("dew_point (°C),temperature_2m,humidity", ("9,20,50", "9,25,50")),
        ("value,unit", ("68,F", "77,F")),
    ],
)
def test_a_temperature_is_read_in_celsius_and_held_over_shorter_slots(header, values, write):
    path = write("time,{}|2024-06-21 12:00,{}|2024-06-21 13:00,{}".format(header, *values))
    steps = pd.date_range("2024-06-21 12:30", periods=3, freq="30min")
    assert read_ambient(path, steps).tolist() == pytest.approx([20, 25, 25])


@pytest.mark.parametrize(
    ("unit", "currency"),
    [
        *((f"{cent}/kWh", "EUR") for cent in ("c€", "cent€", "EURc", "€ct", "ct €", "Eurocent", "centimes d'euro")),
        *[("gr/kWh", "PLN"), ("GBp/kWh", "GBP"), ("USD cents per kWh", "USD"), ("Rp./kWh", "CHF")],
    ],
)
def test_cents_count_on_either_side_of_their_currency(unit, currency, write, caplog):
    with caplog.at_level(logging.INFO, "pp_eem.files"):
        assert read_prices(write(f"time,Prix ({unit})|" + TWO(6, 7)), NOON).grid.tolist() == pytest.approx([60, 70])
    assert f"peak 70 {currency}/MWh" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        *(f"time,{name}|" + TWO(6, 7) for name in ("price (hal/kWh)", "bani per kWh", "price [USc/kWh]", "₹/kWh")),
        *(f"time,{name}|" + TWO(6, 7) for name in ("Price per kWh (cents)", "Preis in Cent [kWh]", "zone C EUR/kWh")),
        "Prices in hal/kWh|time,price|" + TWO(6, 7),
        "time,price|,hal/kWh|" + TWO(6, 7),
        "time,price,unit|" + TWO("6,hal/kWh", "7,hal/kWh"),
    ],
)
def test_money_that_is_not_known_is_asked_about(text, write):
    with pytest.raises(DataError, match=r"--unit money/kWh if.*--unit cent/kWh if"):
        read_prices(write(text), NOON)
    assert read_prices(write(text), NOON, FileFormat(unit="cent/kWh")).grid.tolist() == pytest.approx([60, 70])


@pytest.mark.parametrize("header", ["Price/kWh", "Strompreis/kWh", "grid per kWh", "Cena [zł/kWh]", "A$/kWh"])
def test_a_word_for_price_is_no_money(header, write):
    assert read_prices(write(f"time,{header}|" + TWO(0.06, 0.07)), NOON).grid.tolist() == pytest.approx([60, 70])


def test_a_unit_with_a_factor_is_asked_about(write, load):
    for unit in ("kWh x 10", "0.1 kWh", "kW*1000"):
        with pytest.raises(DataError, match="has a factor"):
            load(f"time,Farm ({unit})|" + TWO(1, 2))
    for unit in ("EUR/100 kWh", "1/100 EUR/kWh"):
        with pytest.raises(DataError, match="has a factor"):
            read_prices(write(f"time,price ({unit})|" + TWO(1, 2)), NOON)


def test_a_unit_that_names_the_file_outranks_it_and_another_is_refused(write, load):
    path = write("time,price (EUR/kWh)|" + TWO(6, 7), "p.csv")
    with pytest.raises(DataError, match=r"states EUR/kWh.*--unit p\.csv=ct/kWh"):
        read_prices(path, NOON, FileFormat(unit="ct/kWh"))
    with pytest.warns(EEMWarning, match="is read in ct/kWh"):
        prices = read_prices(path, NOON, FileFormat(files={"p.csv": FileFormat(unit="ct/kWh")}))
    assert prices.grid.tolist() == pytest.approx([60, 70])
    with pytest.raises(DataError, match=r"states kW, but --unit says W"):
        load("time,Farm [kW]|" + TWO(1, 2), unit="W")
    mixed = load("time,Farm [kW],Dairy|" + TWO("1,2000", "1,2000"), files={"export.csv": FileFormat(unit="W")})
    assert mixed.iloc[0].tolist() == [0.001, 0.002]


@pytest.mark.parametrize(
    "text",
    [
        "time,Farm [kWh/kWp]|" + TWO(0.0875, 0.1),
        "time,Farm [Wh/kWp]|" + TWO(87.5, 100),
        "time,Farm [W/kWp]|" + TWO(350, 400),
        "Values in kWh/kWp|time,Farm|" + TWO(0.0875, 0.1),
    ],
)
def test_a_yield_per_installed_power_is_a_share_of_the_stored_power(text, load):
    with pytest.raises(DataError, match=r"--shape 1\.$"):
        load(text)
    assert load(text, shape=1)[0].tolist() == pytest.approx([0.21, 0.24])


def hourly(header, values):
    times = pd.date_range("2024-06-21", periods=len(values), freq="h")
    return f"time,{header}|" + "|".join(f"{time},{value}" for time, value in zip(times, values, strict=True))


SUNNY = np.array([0] * 9 + [10, 30, 40, 30, 10] + [0] * 10)


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("Farm [kWh]", np.tile(SUNNY.cumsum(), 3)),
        ("Farm [kWh]", np.tile(SUNNY.cumsum() * (np.arange(24) < 16), 3)),
        ("Farm [kWh]", -np.tile(np.arange(1, 25), 2)),
        ("Farm [kWh]", np.tile(SUNNY, 2).cumsum()),
        ("Farm - Yield today [kWh]", SUNNY.cumsum()[:12]),
    ],
)
def test_a_counter_that_starts_again_each_day_is_refused(header, values, load):
    with pytest.raises(DataError, match="running total"):
        load(hourly(header, values))


@pytest.mark.parametrize("day", [SUNNY, [0] * 18 + [3, 11, 11, 11, 0, 0]])
def test_energy_per_step_that_returns_to_zero_is_no_counter(day, load):
    assert load(hourly("Farm [kWh]", np.tile(day, 3)))[0].sum() == pytest.approx(3 * sum(day) / 1000)


@pytest.mark.parametrize(
    ("text", "message", "answers"),
    [
        ("time,dew_point (°C),humidity|" + TWO("20,50", "25,50"), "no column is named as the amb", {"column": "dew"}),
        ("time,module temperature|" + TWO(20, 25), "Only if one of them is that", {"column": "module"}),
        ("time,temperature|" + TWO(68, 77), "--unit degC or --unit degF or --unit K", {"unit": "F"}),
    ],
)
def test_a_doubtful_temperature_is_asked_about(text, message, answers, write):
    with pytest.raises(DataError, match=message):
        read_ambient(write(text), NOON)
    assert read_ambient(write(text), NOON, FileFormat(**answers)).tolist() == pytest.approx([20, 25])


def test_the_german_weather_service_stamps_in_utc(write):
    path = write("STATIONS_ID;MESS_DATUM;QN_9;TT_TU;RF_TU;eor|433;2024062110;3;20.5;60;eor|433;2024062111;3;25;61;eor")
    assert read_ambient(path, HOURS).tolist() == [20.5, 25]


@pytest.mark.parametrize(("table", "name"), [("sgen", "PV"), ("load", "Farm")])
def test_a_power_that_is_negative_throughout_is_asked_about(table, name, write, caplog):
    def read(header, **form):
        source = f"{table}.p_mw={write(f'time,{header}|' + TWO(-0.5, 0.002))}"
        return read_profiles(NET, source, form=FileFormat(**form))[table, "p_mw"][0].tolist()

    with pytest.raises(DataError, match=r"--negative reverse if.*--negative keep if"):
        read(f"{name} [MW]")
    with pytest.warns(EEMWarning, match="negative throughout"):
        assert read(name) == read(name, negative="keep") == [-0.5, 0.002]
    with caplog.at_level(logging.INFO, "pp_eem.files"):
        assert read(f"{name} [MW]", negative="reverse") == [0.5, -0.002]
    assert "sign reversed for 0" in caplog.text


def test_only_the_negative_columns_are_reversed(load):
    frame = load("time,Farm,Dairy|" + TWO("-1,-1", "-2,2"), negative="reverse")
    assert frame.to_dict("list") == {0: [1, 2], 1: [-1, 2]}


def workbook(path, change=lambda xml: xml):
    book = openpyxl.Workbook()
    for row in [["step", "Farm"], [0, 0.5], [1, 0.25]]:
        book.active.append(row)
    book.save(path)
    with zipfile.ZipFile(path) as packed:
        members = {name: packed.read(name) for name in packed.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in members.items():
            packed.writestr(name, change(content) if name.endswith("sheet1.xml") else content)
    return f"load.p_mw={path}"


def test_a_formatted_empty_cell_at_the_far_end_is_harmless(tmp_path):
    far = b'<row r="1048576"><c r="XFD1048576" s="0"/></row></sheetData>'
    source = workbook(tmp_path / "a.xlsx", lambda xml: xml.replace(b"</sheetData>", far))
    assert read_profiles(NET, source)["load", "p_mw"][0].tolist() == [0.5, 0.25]


@pytest.mark.parametrize(
    ("change", "message"),
    [(lambda xml: xml[:-150], "damaged"), (lambda xml: xml + b" " * 2**24, "over the limit of 100 times")],
)
def test_a_bad_workbook_is_refused(change, message, tmp_path):
    with pytest.raises(DataError, match=message):
        read_profiles(NET, workbook(tmp_path / "a.xlsx", change))


def test_one_of_several_sheets_can_be_chosen(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for name, value in (("May", 0.1), ("June", 0.2)):
            pd.DataFrame({"Farm": value}, NOON).to_excel(book, sheet_name=name)
    with pytest.raises(DataError, match=r"'May' and 'June'.*--sheet"):
        read_profiles(NET, f"load.p_mw={tmp_path / 'a.xlsx'}")
    profiles = read_profiles(NET, f"load.p_mw={tmp_path / 'a.xlsx'}", form=FileFormat(sheet="june"))
    assert profiles["load", "p_mw"][0].tolist() == [0.2, 0.2]


@pytest.mark.parametrize(("width", "message"), [(1000, "neither the name"), (sheet.MOST_COLUMNS, "limit of 50,000")])
def test_a_wide_file_is_refused_by_its_header_before_any_value_is_parsed(width, message, load, monkeypatch):
    monkeypatch.delattr(pd, "read_csv")
    with pytest.raises(DataError, match=message):
        load("time," + ",".join(np.char.add("c", np.arange(width).astype(str))) + "|2024-06-21 12:00" + ",1" * width)


@pytest.mark.parametrize(("epoch", "day"), [(WINDOWS_EPOCH, 45464), (MAC_EPOCH, 44002)])
def test_day_numbers_and_midnight_follow_the_workbooks_epoch(epoch, day, tmp_path):
    def first_start(rows, clock_format="General"):
        book = openpyxl.Workbook()
        book.epoch = epoch
        for row in rows:
            book.active.append(row)
            book.active.cell(book.active.max_row, 2).number_format = clock_format
        book.save(tmp_path / "a.xlsx")
        return read_profiles(NET, f"load.p_mw={tmp_path / 'a.xlsx'}")["load", "p_mw"].index[0]

    assert first_start([["time", "Farm"], [day + 0.5, 1], [day + 0.75, 1]]) == NOON[0]
    closed = [["date", "time", "Farm"], ["2024-06-21", 0.75, 1], ["2024-06-21", 1.0, 1]]
    assert first_start(closed, "h:mm") == NOON[0]
