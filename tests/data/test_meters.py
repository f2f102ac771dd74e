"""Meters split one power over columns or rows, or give running totals. The flags for that give the power back."""

import argparse
import logging

import numpy as np
import pandas as pd
import pytest

from pp_eem import DataError, SettingsError
from pp_eem.cli import flags
from pp_eem.cli.answers import form_from
from pp_eem.profiles import FileFormat, read_prices, read_profiles
from tests.data.village import NET

TIMES = pd.date_range("2024-06-21", periods=73, freq="h")


def hourly(header, *rows):
    return "|".join([f"time,{header}", *(f"{time},{row}" for time, row in zip(TIMES, rows, strict=False))])


@pytest.mark.parametrize(
    ("text", "answers"),
    [
        (hourly("low [kWh],high [kWh]", "300,0", "50,150"), {"element": ["Farm", "Farm"]}),
        (hourly("low [kWh],high [Wh]", "300,0", "50,150000"), {"element": "Farm"}),
        (hourly("low [kWh],high [kWh]", "300,", ",200"), {"element": "Farm", "missing": "zero"}),
        (hourly("Farm - low [kW],Farm - high [kW]", "300,0", "50,150"), {}),
        (hourly("low,high", "0.25,0.25", "0.25,0.08333333333"), {"element": "Farm", "shape": 1}),
    ],
)
def test_the_columns_of_one_element_are_added_up(text, answers, load, caplog):
    with caplog.at_level(logging.INFO, "pp_eem.files"):
        assert load(text, column=["low", "high"], **answers)[0].tolist() == pytest.approx([0.3, 0.2])
    assert "' + '" in caplog.text


def test_a_fee_may_be_added_to_a_price(write):
    path = write(hourly("spot [EUR/MWh],fee [ct/kWh]", "60,2", "70,3"))
    assert read_prices(path, TIMES[:2], FileFormat(column=["spot", "fee"], element="grid")).grid.tolist() == [80, 100]


REGISTERS = "time,Meter,Register,Code,kWh|" + "|".join(
    f"{time},Farm,{kind} {tariff},{code},{kwh}"
    for time, tariff, offtake in zip(TIMES, ["Night", "Night", "Day", "Day"], [100, 200, 300, 400], strict=False)
    for kind, code, kwh in [("Offtake", 1, offtake), ("Injection", 2, 7)]
)


@pytest.mark.parametrize(
    ("text", "answers", "message"),
    [
        (hourly("a [kW],b [kvar]", "1,1", "1,1"), {"column": ["a", "b"]}, "units differ in kind"),
        (hourly("a [kW],b [kW]", "1,1", "1,1"), {"column": ["a", "#2"]}, "To add them up"),
        (hourly("a [kW],b [kW]", "1,", "1,1"), {"column": ["a", "b"]}, r"'a \[kW\] \+ b \[kW\]'.*--missing zero"),
        (REGISTERS, {"column": "Offtake kWh"}, "To add them up"),
        (REGISTERS, {"column": ["Offtake Day kWh", "Offtake Night kWh"]}, "different times.*--rows"),
        (REGISTERS, {}, "'Offtake Night kWh'.*--rows WORD"),
        (REGISTERS, {"rows": "Off"}, "no row fits.*'Offtake Night'"),
        (REGISTERS, {"rows": ["Offtake", "Code=2"]}, "no row fits all"),
        (hourly("kWh", 5, 9, 2, 7, 1, 8), {"running_total": "difference"}, "falls too often"),
        (hourly("kW", 1, 2, 3, 4), {"running_total": "difference"}, "needs a unit of energy"),
    ],
)
def test_what_cannot_be_meant_is_refused(text, answers, message, load):
    with pytest.raises(DataError, match=message):
        load(text, element="Farm", **answers)


def test_columns_that_are_named_for_all_files_are_not_added_up(write):
    one = write(hourly("a [kW],b [kW]", "1,1", "1,1"), "one.csv")
    own = write(hourly("Dairy", 0.1, 0.1), "own.csv")
    with pytest.raises(DataError, match=r"--column one\.csv=NAME"):
        read_profiles(NET, f"load.p_mw={one}", f"load.p_mw={own}", form=FileFormat(column=["a", "b"], element="Farm"))


@pytest.mark.parametrize("rows", ["offtake", ["Offtake Day", "Offtake Night"], "Code=1", ["Farm", "Register=Offtake"]])
def test_rows_are_picked_by_their_words(rows, load):
    assert load(REGISTERS, rows=rows).to_dict("list") == {0: [0.1, 0.2, 0.3, 0.4]}


def test_a_flag_that_no_file_has_a_use_for_is_refused(load):
    with pytest.raises(SettingsError, match="no file has a use for --running-total"):
        load(hourly("Farm", 0.1, 0.2), running_total="keep")


KWH = np.random.default_rng(0).integers(50, 400, 72)
TOTALS = {
    "for life": 70_000 + np.append(0, KWH.cumsum()),
    "from zero": np.append(0, KWH.cumsum()),
    "by the day": np.append(0, KWH.reshape(3, 24).cumsum(axis=1)),
    "a new meter": np.concatenate([[70_000], 70_000 + KWH[:30].cumsum(), KWH[30:].cumsum()]),
}


@pytest.mark.parametrize("name", TOTALS)
@pytest.mark.parametrize("stamps", [None, "end"])
def test_a_running_total_gives_the_energy_between_its_readings(name, stamps, load):
    text = hourly("Farm [kWh]", *TOTALS[name])
    with pytest.raises(DataError, match="--running-total difference"):
        load(text)
    frame = load(text, running_total="difference", stamps=stamps)
    assert frame[0].to_dict() == pytest.approx(dict(zip(TIMES, KWH / 1000, strict=False)))


@pytest.mark.parametrize("readings", [[0], [0, 0], [""], [69_000], [None]])
def test_a_lost_reading_leaves_a_gap_and_no_spike(readings, load):
    totals = list(TOTALS["for life"])
    totals[10 : 10 + len(readings)] = readings
    text = hourly("Farm [kWh]", *totals).replace(f"|{TIMES[10]},None", "")
    with pytest.raises(DataError, match="running total"):
        load(text)
    expected = KWH / 1000
    expected[9 : 10 + len(readings)] = 0
    assert load(text, running_total="difference", missing="zero")[0].tolist() == pytest.approx(expected)


def test_a_meter_that_is_cleared_while_it_counts_leaves_that_step_open(load):
    with pytest.raises(DataError, match=r"row 4.*running total lacks a reading, or falls"):
        load(hourly("Farm [kWh]", 100, 200, 300, 0, 100), running_total="difference")
    assert load(hourly("Farm [kWh]", 100, 300, 300, 0, 100), running_total="difference")[0].tolist() == [0.2, 0, 0, 0.1]


def test_the_registers_of_two_tariffs_are_differenced_and_added_up(load):
    text = hourly("Meterstand 1,Meterstand 2", "500,900", "600,900", "600,1100")
    answers = {"column": ["Meterstand 1", "Meterstand 2"], "element": "Farm", "unit": "kWh"}
    assert load(text, running_total="difference", **answers)[0].tolist() == [0.1, 0.2]


@pytest.mark.parametrize(("stamps", "hour"), [("start", 0), ("end", 1)])
def test_a_reading_beside_an_interval_needs_its_edge(stamps, hour, load):
    text = f"from,to,Farm [kWh]|{TIMES[0]},{TIMES[1]},900|{TIMES[1]},{TIMES[2]},1000"
    with pytest.raises(DataError, match="--stamps end or --stamps start"):
        load(text, running_total="difference")
    assert load(text, running_total="difference", stamps=stamps)[0].to_dict() == {TIMES[hour]: 0.1}


def test_values_that_only_look_like_a_running_total_can_be_kept(load):
    assert load(hourly("Farm [kWh]", 900, 901, 902, 903), running_total="keep")[0].iloc[0] == 0.9


def test_each_answer_is_a_flag():
    parser = argparse.ArgumentParser()
    flags.data(parser)
    words = "--rows Code=1 --rows m.csv=Day --running-total difference --missing zero"
    arguments = parser.parse_args(words.split(), argparse.Namespace(ambient_c=None))
    assert form_from(arguments) == FileFormat(
        rows="Code=1", running_total="difference", missing="zero", files={"m.csv": FileFormat(rows="Day")}
    )
    assert vars(arguments).keys() >= vars(FileFormat()).keys() - {"files"}
