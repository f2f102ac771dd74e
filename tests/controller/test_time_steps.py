"""Steps that are timestamps say how long a slot is."""

import pandas as pd
import pytest
from pandapower.control import run_control

from pp_eem import EEMController, EEMWarning, SettingsError, compare, hindsight, simulate
from pp_eem.profiles import refine_profiles
from tests.support.cases import add_profiles, chain, run, sun

HOURS = pd.date_range("2024-03-31 00:00", periods=4, freq="h", tz="Europe/Berlin")  # the clock changes
QUARTERS = pd.date_range("2024-06-01", periods=16, freq="15min")


def hours_run(results):
    return results.summary().net_export_mwh / -results.slots.p_grid_mw.mean()


def in_a_script(profiles, steps, first=False, **options):
    net = chain()
    eem = EEMController(net, **options) if first else None
    add_profiles(net, profiles)
    eem = eem or EEMController(net, **options)
    run(net, steps)
    return eem.results


WAYS = {
    "controller": in_a_script,
    "controller before the profiles": lambda *case, **options: in_a_script(*case, first=True, **options),
    "simulate": lambda *case, **options: simulate(chain(), *case, **options),
    "fast engine": lambda *case, **options: simulate(chain(), *case, engine="fast", **options),
    "compare": lambda *case, **options: compare(chain(), *case, schemes=["none"], **options)["none"],
    "hindsight": lambda *case, **options: hindsight(chain(), *case, **options),
}


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
def test_timestamps_set_the_slot_and_refuse_another(way):
    hourly, quarterly = sun([2] * 4, HOURS), sun([2] * 16, QUARTERS)
    assert hours_run(way(hourly, HOURS)) == pytest.approx(4)
    assert hours_run(way(hourly, HOURS[:1])) == pytest.approx(1)
    assert hours_run(way(quarterly, QUARTERS[[0, 1, 8]])) == pytest.approx(0.75)
    assert hours_run(way(quarterly, QUARTERS[::8])) == pytest.approx(4)
    assert hours_run(way(quarterly, QUARTERS[::8], slot="15min")) == pytest.approx(0.5)
    with pytest.raises(SettingsError, match="slot is 15min, but the time steps are 60min apart"):
        way(hourly, HOURS, slot="15min")


def test_uneven_steps_need_a_slot():
    steps = pd.to_datetime(["2024-06-01 10:00", "2024-06-01 10:10", "2024-06-01 10:25"])
    with pytest.raises(SettingsError, match="10min to 15min apart"):
        simulate(chain(), sun([2] * 3, steps))
    assert hours_run(simulate(chain(), sun([2] * 3, steps), slot="10min")) == pytest.approx(0.5)


def test_a_later_run_must_keep_the_slot():
    net = chain()
    EEMController(net)
    run(net, HOURS)
    with pytest.raises(SettingsError, match="slot is 60min"):
        run(net, QUARTERS)


def test_a_loop_of_ones_own_is_told_at_its_second_step():
    net = chain()
    eem = EEMController(net)
    eem.time_step(net, HOURS[0])
    run_control(net)
    with pytest.raises(SettingsError, match='give slot="60min"'):
        eem.time_step(net, HOURS[1])


def test_refining_takes_the_slot_from_the_timestamps():
    assert len(refine_profiles(chain(), sun([2] * 4, HOURS), finer="30min")["sgen", "p_mw"]) == 8


@pytest.mark.parametrize("way", ["controller", "fast"])
def test_times_as_text_or_as_dates_count_too(way):
    def results(steps):
        profiles = sun([1] * len(steps), steps)
        return in_a_script(profiles, steps) if way == "controller" else simulate(chain(), profiles, engine="fast")

    assert hours_run(results(pd.Index(map(str, HOURS)))) == pytest.approx(4)
    assert hours_run(results(pd.Index(pd.date_range("2024-01-01", periods=2).date))) == pytest.approx(48)


def test_steps_that_are_longer_than_the_slot_are_named_and_one_break_is_not():
    simulate(chain(), sun([1] * 4, QUARTERS[[0, 1, 8, 9]]), engine="fast")
    with pytest.warns(EEMWarning, match="Step 2024-06-01 02:00:00: more than one slot"):
        simulate(chain(), sun([1] * 4, QUARTERS[[0, 4, 8, 9]]), engine="fast")
