"""What the batteries' plan wins of what hindsight saves, and how long it takes.

python benchmarks/batteries.py PRICES_CSV [savings] [year] [speed]

The file has a year of hourly prices in its column `grid`. They are laid on SimBench's year hour by hour.
"""

import sys
import timeit
import warnings

import numpy as np
import pandas as pd
import scipy.sparse as sp
import step_time
from scipy.optimize import linprog

from pp_eem import EEMController, Prices, hindsight, simulate
from pp_eem.data.simbench_grids import YEAR, simbench_net, simbench_profiles
from pp_eem.devices.battery.energy_value import worth_of_charge
from pp_eem.profiles import split_storages

SUMMER, WINTER = 182, 14
CASES = [
    ("1-LV-rural1--2-sw", SUMMER, 14, "real"),
    ("1-LV-rural1--2-sw", WINTER, 14, "real"),
    ("1-LV-rural1--2-sw", SUMMER, 14, "flat"),
    ("1-LV-rural1--2-sw", WINTER, 14, "flat"),
    ("1-LV-semiurb4--2-sw", SUMMER, 7, "real"),
    ("1-LV-rural2--2-sw", SUMMER, 4, "real"),
]


def case(code, first_day, days):
    net = simbench_net(code)
    split_storages(net)
    return net, simbench_profiles(net, range(96 * first_day, 96 * (first_day + days)))


def savings(price):
    for code, first_day, days, kind in CASES:
        net, profiles = case(code, first_day, days)
        options = {"storages": "all", "prices": Prices(price) if kind == "real" else Prices()}
        ways = {name: {"scheme": name} for name in ("idle", "self-consumption", "ergodic")}
        ways["robust"] = {"forecast": "robust"}
        runs = {name: simulate(net, profiles, engine="fast", **way, **options) for name, way in ways.items()}
        runs["hindsight"] = hindsight(net, profiles, **options)
        table = pd.DataFrame({name: run.summary() for name, run in runs.items()}).T
        saved = table.cost["idle"] - table.cost
        table["won"] = saved / saved["hindsight"] if saved["hindsight"] > 1e-3 else np.nan
        shown = ["cost", "won", "curtailed_mwh", "storage_cycles", "share_beyond_hard_limits", "slots_optimal"]
        print(f"\n{code}, {days} days from day {first_day}, {kind} prices\n{table[shown].to_string()}", flush=True)


def year(price):
    net, profiles = case("1-MV-rural--2-sw", 0, len(YEAR) // 96)
    print(
        simulate(net, profiles, engine="fast", storages="all", prices=Prices(price)).summary().to_string(), flush=True
    )


def speed(price):
    net = simbench_net("1-MV-rural--2-sw")
    split_storages(net)
    profiles = simbench_profiles(net, step_time.DAY)
    del net["profiles"]
    contenders = {
        "uncontrolled": lambda *_: None,
        "batteries": lambda net, _: EEMController(net, storages="all", prices=Prices(price)),
    }
    print(step_time.ratios(contenders, net, profiles, step_time.DAY).to_string(float_format="{:.2f}".format))

    day, one, ramp = price.to_numpy()[step_time.DAY], sp.identity(96), sp.identity(96) - sp.eye(96, k=-1)
    balance, bounds = sp.hstack([-0.2375 * one, one / 3.8, ramp]), [(0, 1)] * 192 + [(0, 2)] * 96
    plans = {
        "HiGHS": lambda: linprog(np.r_[day, -day, 0 * day], A_eq=balance, b_eq=0 * day, bounds=bounds),
        "Our merge": lambda: worth_of_charge(
            np.tile([-1.0, 1.0], (96, 1)), day[:, None].copy(), 2.0, 0.95, 0.0, 0.25, 1.0, 0.0
        ),
    }
    theirs, ours = (min(timeit.repeat(plan, number=20)) for plan in plans.values())
    print(f"For one battery's day, HiGHS takes {theirs / ours:.0f} times as long as our merge.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    by_step = pd.Series(np.repeat(pd.read_csv(sys.argv[1]).grid.to_numpy(), 4))
    for part in (speed, savings, year):
        if part.__name__ in (sys.argv[2:] or [part.__name__]):
            part(by_step)
