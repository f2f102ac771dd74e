"""A flaw in a file matters only where a run needs its step. There it is named, and never filled in unasked."""

import logging
import random
import re

import pandas as pd
import pytest

from pp_eem import DataError
from pp_eem.profiles import read_ambient, read_prices

TIMES = pd.date_range("2024-06-21", periods=72, freq="h")
KW = [400 + 10 * (k % 7) for k in range(72)]
FLAWS = {
    "a row twice": ("{time},{kw}|{time},{kw}", "twice"),
    "a row between": ("{time},{kw}|{later},5", "uneven step"),
    "a late row": ("{later},{kw}", "uneven step"),
    "no number": ("{time},error", "'error' is no number"),
    "infinity": ("{time},inf", "is no number"),
    "no time": ("{time},{kw}|2024-06-31 00:00:00,5", "is no time"),
    "a row without its time": ("{time},{kw}|,5", "time is missing"),
    "a code": ("{time},-9999", "-9999 is taken as a code"),
    "no value": ("{time},", "value is missing"),
    "no row": ("", "gap"),
}
FILLED = ("a code", "no value", "no row")


def flawed(name, position, header="time,Farm [kW]"):
    rows = [f"{time},{kw}" for time, kw in zip(TIMES, KW, strict=True)]
    time = TIMES[position]
    rows[position] = FLAWS[name][0].format(time=time, later=time + pd.Timedelta("454s"), kw=KW[position])
    return "|".join([header, *filter(None, rows)])


@pytest.mark.parametrize("name", FLAWS)
def test_a_flaw_matters_only_inside_the_period(name, load):
    position = random.Random(name).choice([23, 48, 60])
    text = flawed(name, position)
    assert load(text, start="2024-06-22", days=1)[0].tolist() == [kw / 1000 for kw in KW[24:48]]
    with pytest.raises(DataError, match=rf"row ({position + 2}|{position + 3})\b.*{FLAWS[name][1]}") as refusal:
        load(text)
    start, days = re.search(r"--start (\S+) --days (\S+)$", str(refusal.value)).groups()
    assert len(load(text, start=start, days=float(days))) == max(position, 71 - position)


@pytest.mark.parametrize("name", FLAWS)
def test_only_missing_values_and_rows_are_filled_with_zero(name, load, caplog):
    if name not in FILLED:
        with pytest.raises(DataError, match=FLAWS[name][1]):
            load(flawed(name, 30), missing="zero")
        return
    with caplog.at_level(logging.INFO, "pp_eem.files"):
        assert load(flawed(name, 30), missing="zero")[0].tolist() == [kw / 1000 for kw in [*KW[:30], 0, *KW[31:]]]
    assert "1 missing values taken for 0" in caplog.text


def test_prices_may_have_flaws_outside_the_steps(write):
    assert read_prices(write(flawed("a row twice", 3, "time,grid")), TIMES[4:6]).grid.tolist() == KW[4:6]


def test_a_gap_inside_a_longer_slot_is_named_by_its_own_times(write):
    with pytest.raises(DataError, match="gap between 2024-06-21 04:00:00 and 2024-06-21 06:00:00"):
        read_prices(write(flawed("no row", 5, "time,grid")), TIMES[:9:3])


def test_a_question_does_not_name_a_flaw_outside_the_period(load):
    with pytest.raises(DataError, match="--element") as refusal:
        load(flawed("no value", 3, "time,meter [kW]"), start="2024-06-22")
    assert "missing" not in str(refusal.value)


def test_the_step_is_that_of_the_period(load):
    times = TIMES[:24].append(pd.date_range("2024-06-22", periods=96, freq="15min"))
    text = "time,Farm [kWh]|" + "|".join(f"{time},100" for time in times)
    assert load(text, days=1)[0].tolist() == [0.1] * 24
    assert load(text, start="2024-06-22")[0].tolist() == [0.4] * 96


def test_a_row_cut_in_two_spoils_only_its_own_step(load):
    edges = TIMES[:5].insert(1, TIMES[0] + pd.Timedelta("454s"))
    text = "from,to,Farm [kWh]|" + "|".join(f"{edges[k]},{edges[k + 1]},100" for k in range(5))
    assert load(text, start=TIMES[1])[0].tolist() == [0.1] * 3
    with pytest.raises(DataError, match=r"row 2: .* uneven step"):
        load(text)


def test_a_repeated_row_does_not_hide_a_clock_change(load):
    times = pd.date_range("2024-10-26", periods=49, freq="h", tz="Europe/Berlin")
    text = "time,Farm|" + "|".join(f"{time:%F %R},1" for time in times.insert(5, times[5]))
    assert list(load(text, start="2024-10-27").index) == list(times[24:])


def test_the_advised_period_does_not_start_in_the_repeated_hour(load):
    times = pd.date_range("2024-10-27", periods=9, freq="h", tz="Europe/Berlin")
    with pytest.raises(DataError, match=r"--start 2024-10-27T03:00 --days 0\.208333$"):
        load("time,Farm|" + "|".join(f"{time},1" for time in times.delete(2)))


def test_a_flaw_in_a_long_table_is_named_by_its_own_row(load):
    with pytest.raises(DataError, match=r"row 5, column 'Dairy kW': 'x' is no number"):
        load(f"time,meter,kW|{TIMES[0]},Farm,1|{TIMES[0]},Dairy,1|{TIMES[1]},Farm,1|{TIMES[1]},Dairy,x")


def hourly(*values):
    return "|".join(f"{time},{value}" for time, value in zip(TIMES, values, strict=False))


@pytest.mark.parametrize("code", [-9999, -999, -999.9, -99999.0, 9999, 999999, -32768, 65535])
def test_a_code_far_from_the_other_values_is_missing_unless_it_is_kept(code, load):
    text = "time,Farm [W]|" + hourly(3000, code, 4000, 2e5 if code < 0 else 0)
    with pytest.raises(DataError, match=r"row 3, column 'Farm \[W\]'.*--missing keep"):
        load(text)
    assert load(text, missing="keep")[0].iloc[1] == code / 1e6


@pytest.mark.parametrize("values", [(-800, -999, 500), (7000, 9999, 0), (0, 999, 0)])
def test_nines_among_values_like_them_are_true(values, load):
    assert load("time,Farm [W]|" + hourly(*values))[0].tolist() == [value / 1e6 for value in values]


def test_no_air_has_minus_99_degrees(write):
    with pytest.raises(DataError, match=r"row 3.*missing"):
        read_ambient(write("time,temperature|" + hourly(20, -99, 21)), TIMES[:3])


def test_minus_99_among_small_powers_is_missing_and_no_stray_value_reverses_the_sign(load):
    with pytest.raises(DataError, match=r"row 3.*-99.0 is taken as a code"):
        load("time,Farm [kW]|" + hourly(4, -99, 8, -0.02))
    assert load("time,Farm [kW]|" + hourly(-70, -99, 300))[0].tolist() == [-0.07, -0.099, 0.3]
    assert load("time,Farm [kW]|" + hourly(*[4] * 23, -88))[0].tolist() == [0.004] * 23 + [-0.088]
    assert load("time,Farm [kW]|" + hourly(1, 2, -88))[0].tolist() == [0.001, 0.002, -0.088]
