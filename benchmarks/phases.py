"""Control by phase on the IEEE European LV feeder, with a single-phase plant at each customer.

    python benchmarks/phases.py DATA [day] [averages] [speed]

DATA is a folder with ieee_european_lv_loads.csv, ieee_european_lv_profiles_1min_kw.csv and smart_pv_30s.csv.
"""

import copy
import logging
import math
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import ConstControl
from pandapower.networks import ieee_european_lv_asymmetric
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

from pp_eem import EEMController, Limits, simulate

BAND = (0.9, 1.1)
DAYS = ("2011-07-30", "2011-08-12", "2011-08-13")
"""Of measured PV power. The loads repeat their one day."""
NOON = range(40, 56)
PEAK_MW = 0.275


def sun(folder, day):
    """Quarter-hour means from 6:00 to 20:00, in any unit."""
    panels = pd.read_csv(folder / "smart_pv_30s.csv", index_col="time_edt", parse_dates=True).sum(axis=1)
    means = panels[f"{day} 06:00" : f"{day} 19:59:59"].resample("15min").mean().clip(lower=0)
    return means.set_axis(4 * means.index.hour + means.index.minute // 15).reindex(range(96)).fillna(0).to_numpy()


def feeder(folder, days=1, plants=55):
    """Plants beyond the 55 customers' stand at seeded buses and phases. Together they always have `PEAK_MW`."""
    net = ieee_european_lv_asymmetric("off_peak_1")
    customers = pd.read_csv(folder / "ieee_european_lv_loads.csv", index_col="name").loc[net.asymmetric_load.name]
    minutes = pd.read_csv(folder / "ieee_european_lv_profiles_1min_kw.csv", index_col="minute")[customers["shape"]]
    load_mw = np.tile(minutes.groupby(np.arange(1440) // 15).mean() * customers.kw.to_numpy() / 1e3, (days, 1))
    rng = np.random.default_rng(0)
    more = plants - len(customers)
    for bus in [*net.asymmetric_load.bus, *rng.choice(net.bus.index[2:], more, replace=False)]:
        pp.create_asymmetric_sgen(net, bus, sn_mva=PEAK_MW / plants)
    net.asymmetric_sgen["phase"] = [*customers.phase, *rng.choice(list("abc"), more)]
    shape = np.concatenate([sun(folder, day) for day in DAYS[:days]]) / sun(folder, DAYS[0]).max()
    profiles = {}
    for phase in "abc":
        own_mw = load_mw * (customers.phase == phase).to_numpy()
        profiles["asymmetric_load", f"p_{phase}_mw"] = own_mw
        profiles["asymmetric_load", f"q_{phase}_mvar"] = own_mw * np.tan(np.arccos(customers.power_factor.to_numpy()))
        peaks = net.asymmetric_sgen.sn_mva * (net.asymmetric_sgen.phase == phase)
        profiles["asymmetric_sgen", f"p_{phase}_mw"] = np.outer(shape, peaks)
    return net, {key: pd.DataFrame(values) for key, values in profiles.items()}


def show(runs):
    rows = ["cost", "curtailed_mwh", "max_vm_pu", "max_unbalance_percent", "max_prediction_error_pu"]
    rows += ["slots_optimal", "hard_limits_held", "excursion_limits_held"]
    print(pd.DataFrame({name: results.summary()[rows] for name, results in runs.items()}).T.to_string(), flush=True)


def day(folder):
    """`runpp_3ph` judges each slot."""
    cases = {"no q": (0, math.inf), "q": (None, math.inf), "q, 1 %": (None, 1.0)}
    net, profiles = feeder(folder)
    options = {"unbalanced": True, "limits": Limits(BAND, BAND), "engine": "fast"}
    runs = {scheme: simulate(net, profiles, scheme=scheme, **options) for scheme in ("none", "volt-var")}
    for name, (q_max, percent) in cases.items():
        limits = Limits(BAND, BAND, q_max=q_max, max_unbalance_percent=percent)
        runs[name] = simulate(net, profiles, scheme="deterministic", unbalanced=True, limits=limits)
    show(runs)


def averages(folder):
    net, profiles = feeder(folder, len(DAYS))
    options = {"unbalanced": True, "limits": Limits(BAND, q_max=0, max_excursion="2h"), "engine": "fast"}
    show({name: simulate(net, profiles, scheme=name, **options) for name in ("deterministic", "ergodic", "hard-band")})


def step_time(net, profiles, steps, **options):
    net = copy.deepcopy(net)
    for (table, column), frame in profiles.items():
        ConstControl(net, table, column, frame.columns, frame.columns, DFData(frame), recycle=False)
    if options:
        EEMController(net, unbalanced=True, **options)
    OutputWriter(net, log_variables=[])
    run_timeseries(net, steps[:1], run=pp.runpp_3ph, verbose=False)
    started = time.process_time()
    run_timeseries(net, steps[1:], run=pp.runpp_3ph, verbose=False)
    return (time.process_time() - started) / len(steps[1:])


def speed(folder):
    net, profiles = feeder(folder)
    limits = Limits(BAND, BAND)
    steps = range(0, 96, 2)
    plain = step_time(net, profiles, steps)
    taken = {"the day in run_timeseries": step_time(net, profiles, steps, limits=limits)}
    started = time.process_time()
    simulate(net, profiles, unbalanced=True, limits=limits, engine="fast")
    taken["the day on the fast engine"] = (time.process_time() - started) / 96
    taken["noon, unreachable limit"] = step_time(net, profiles, NOON[:8], limits=Limits((0.9, 1.03), (0.9, 1.03)))
    for plants in (200, 400):
        taken[f"noon, {plants} plants"] = step_time(
            *feeder(folder, plants=plants), NOON[: 1600 // plants], limits=limits
        )
    print(f"An uncontrolled step takes {1e3 * plain:.0f} ms.\n{(pd.Series(taken) / plain).round(2).to_string()}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for part in (day, averages, speed):
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part(Path(sys.argv[1]))
