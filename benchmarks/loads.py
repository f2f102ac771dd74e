"""Loads that may wait, in winter weeks on two SimBench streets in which each household has a car and a heat pump.

    python benchmarks/loads.py PRICES_CSV [weeks | speed]

PRICES_CSV has a year's hourly prices in a column `grid`. The copies of SimBench's few shapes are shifted in time.
"""

import logging
import sys
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import scipy.sparse as sp
from scipy.optimize import linprog
from step_time import seconds, time_series

from pp_eem import EEMController, Limits, Prices, simulate
from pp_eem.data.simbench_grids import simbench_net
from pp_eem.profiles import flexible_loads

GRIDS = {"1-LV-rural2--2-sw": 3.5, "1-LV-semiurb5--2-sw": 9.0}
"""With the kW of each heat pump, so that both transformers are overloaded."""
STARTS = (2016, 1344, 2688, 4704)
WEEK, CAR_DELAY, PUMP_DELAY, HOURS = 672, 32, 8, 0.25
CARS = ("HLS_A_11.0", "HLS_B_11.0")
PUMPS = ("Air_Alternative_1", "Air_Parallel_1", "Air_Semi-Parallel_1", "Soil_Alternative_1")


def street(code, pump_kw):
    """Return the net, and by how many steps each load's shape is shifted."""
    shapes = simbench_net(next(iter(GRIDS))).profiles["load"]
    net = simbench_net(code)
    net.storage = net.storage.iloc[:0]
    lacking = shapes.columns.difference(net.profiles["load"].columns)
    net.profiles["load"] = net.profiles["load"].join(shapes[lacking])
    homes = net.load.bus[net.load.profile.str.startswith("H0")].to_numpy()
    home = np.arange(len(homes))
    cars = pp.create_loads(net, homes, 0.011, profile=np.resize(CARS, len(homes)))
    pumps = pp.create_loads(net, homes, pump_kw / 1e3, 0.4 * pump_kw / 1e3, profile=np.resize(PUMPS, len(homes)))
    net.load["max_p_mw"] = net.load.p_mw.where(net.load.index.isin(flexible_loads(net)))
    shift = pd.concat([pd.Series(WEEK * (home // 2), cars), pd.Series(home // 4 % 12, pumps)])
    return net, shift.reindex(net.load.index, fill_value=0)


def week(net, shift, start, year_of_prices):
    """Return the profiles and the controller's options. The run goes on until the last deadline."""
    steps = np.arange(start, start + WEEK + CAR_DELAY)
    loads = flexible_loads(net)
    shapes = net.profiles["load"]
    rows = (steps[:, None] + shift.to_numpy()) % len(shapes)
    profiles = {}
    for column, suffix in (("p_mw", "_pload"), ("q_mvar", "_qload")):
        shares = np.take_along_axis(shapes[net.load.profile + suffix].to_numpy(), rows, axis=0)
        profiles["load", column] = pd.DataFrame(shares, steps, net.load.index) * net.load[column]
        profiles["load", column].loc[start + WEEK :, loads] = 0.0
    sun = net.profiles["renewables"][net.sgen.profile].iloc[steps]
    profiles["sgen", "p_mw"] = sun.set_axis(net.sgen.index, axis=1) * net.sgen.p_mw
    is_car = net.load.profile[loads].str.match("HLS_|APLS_")
    delay = is_car.map({True: CAR_DELAY, False: PUMP_DELAY}) * pd.Timedelta(hours=HOURS)
    prices = Prices(pd.Series(year_of_prices[steps // 4], steps))
    return profiles, {"loads": loads, "limits": Limits(max_delay=delay), "prices": prices}


def best_bill(profiles, options, cap_mw):
    """The loads' least bill with everything known, on a copper plate that takes `cap_mw`."""
    wish = 1e3 * profiles["load", "p_mw"][options["loads"]]
    others = profiles["load", "p_mw"].drop(columns=wish.columns).sum(axis=1) - profiles["sgen", "p_mw"].sum(axis=1)
    delay = options["limits"].max_delay // pd.Timedelta(hours=HOURS)
    may_wait = np.transpose([wish[load].rolling(delay[load], min_periods=1).sum().clip(0) for load in wish])
    slots, loads = wish.shape
    one = sp.identity(wish.size)
    balance = sp.hstack([one, one - sp.eye(wish.size, k=-loads)])  # of what is served, and of the backlog
    total = sp.hstack([sp.kron(sp.identity(slots), np.ones((1, loads))), sp.csr_matrix((slots, wish.size))])
    cost = np.append(np.repeat(options["prices"].grid, loads), np.zeros(wish.size))
    most = np.append(np.tile(1e3 * options["rating_mw"], slots), may_wait)
    found = linprog(cost, total, 1e3 * (cap_mw - others), balance, wish.to_numpy().ravel(), np.c_[0 * most, most])
    return HOURS * found.fun / 1e3


def weeks(year_of_prices):
    """The cap of the copper plate is the most net demand that the true grid has carried under control."""
    for code, pump_kw in GRIDS.items():
        net, shift = street(code, pump_kw)
        rows = {}
        for start in STARTS:
            profiles, options = week(net, shift, start, year_of_prices)
            price = options["prices"].grid
            runs = {scheme: {"scheme": scheme} for scheme in ("none", "dimming", "ergodic")}
            runs["flat"] = {"prices": Prices()}
            runs["robust"] = {"forecast": "robust"}
            cap_mw = 0.0
            for name, changes in runs.items():
                results = simulate(net, profiles, engine="fast", **options | changes)
                summary = results.summary()
                lost_mwh = summary.lost_load_mwh
                rows[name, start] = {
                    "bill": HOURS * price @ results.load_p_mw.sum(axis=1) + lost_mwh * price.mean(),
                    "wished_mwh": HOURS * results.load_wish_mw.sum().sum(),
                    "lost_mwh": lost_mwh,
                    "delay_h": summary.mean_delay_h,
                    "loading": summary.max_loading_percent,
                    "lowest_pu": summary.min_vm_pu,
                    "beyond": summary.share_beyond_hard_limits,
                }
                if name == "ergodic":
                    cap_mw = (results.slots.p_grid_mw - results.slots.loss_mw).max()
            options["rating_mw"] = net.load.max_p_mw[options["loads"]].to_numpy()
            rows["hindsight", start] = {"bill": best_bill(profiles, options, cap_mw)}
        how = {"delay_h": "mean", "loading": "max", "lowest_pu": "min", "beyond": "mean"}
        table = (
            pd.DataFrame(rows).T.groupby(level=0).agg(dict.fromkeys(("bill", "wished_mwh", "lost_mwh"), "sum") | how)
        )
        table["won"] = (table.bill["flat"] - table.bill) / (table.bill["flat"] - table.bill.hindsight)
        print(f"{code}, {len(options['loads'])} loads\n{table.to_string()}", flush=True)


def speed(year_of_prices):
    net, shift = street(*next(iter(GRIDS.items())))
    profiles, options = week(net, shift, STARTS[0], year_of_prices)
    del net["profiles"]
    steps = profiles["load", "p_mw"].index[: 3 * 96]
    controls = {
        "uncontrolled": lambda *_: None,
        "real prices": lambda net, _: EEMController(net, **options),
        "a flat price": lambda net, _: EEMController(net, **options | {"prices": Prices()}),
    }
    taken = {name: [] for name in controls}
    for _ in range(4):  # the first round compiles
        for name, control in controls.items():
            taken[name].append(seconds(time_series(control)(net, profiles, steps)))
    table = pd.DataFrame(taken).iloc[1:]
    print(table.div(table.uncontrolled, axis=0).median().to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    path, *parts = sys.argv[1:]
    for part in parts or ("weeks", "speed"):
        {"weeks": weeks, "speed": speed}[part](pd.read_csv(path)["grid"].to_numpy())
