"""
Cars and heat pumps that can wait
=================================

Each of 24 houses in a street gets a car and a heat pump. In the evening they overload the transformer. Under control
the cars wait for up to eight hours and the heat pumps for two, and nobody loses energy. The two days are synthetic.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandas as pd

from pp_eem import Limits, Prices, simulate
from pp_eem.plots import plot_loads
from pp_eem.profiles import charging_sessions

net = pp.create_empty_network()
grid, station, *houses = pp.create_buses(net, 26, vn_kv=[20] + [0.4] * 25)
pp.create_ext_grid(net, grid, vm_pu=1.03)
pp.create_transformer(net, grid, station, "0.25 MVA 20/0.4 kV")
for street in (houses[:12], houses[12:]):
    pp.create_lines(net, [station, *street[:-1]], street, 0.015, "NAYY 4x150 SE")
pp.create_loads(net, houses, p_mw=0.001)
cars = pp.create_loads(net, houses, p_mw=0, max_p_mw=0.011, controllable=True)
pumps = pp.create_loads(net, houses, p_mw=0, max_p_mw=0.006, controllable=True)

rng = np.random.default_rng(0)
steps = pd.date_range("2024-01-08 12:00", periods=96, freq="30min")
arrival = steps[0] + pd.to_timedelta(np.repeat([5, 29], len(cars)) + rng.uniform(0, 2, 2 * len(cars)), unit="h")
sessions = {"load": np.tile(cars, 2), "arrival": arrival, "departure": arrival + pd.Timedelta("10h")}
wish, delay = charging_sessions(pd.DataFrame({**sessions, "energy_mwh": 0.02, "p_mw": 0.011}), steps)
wish[pumps] = 0.0035
wish.iloc[-4:] = 0.0  # so that all deadlines lie within the run
delay[pumps] = pd.Timedelta("2h")
price = pd.Series(90 + 40 * np.cos(np.pi * (steps.hour.to_numpy() - 17) / 12), steps)

options = {"loads": "all", "limits": Limits(max_delay=delay), "prices": Prices(price), "engine": "fast"}
runs = {scheme: simulate(net, {("load", "p_mw"): wish}, scheme=scheme, **options) for scheme in ("none", "ergodic")}
table = pd.DataFrame({scheme: results.summary() for scheme, results in runs.items()})
print(table.loc[["cost", "lost_load_mwh", "mean_delay_h", "max_loading_percent", "min_vm_pu"]])

figure, (above, below) = plt.subplots(2, sharex=True, layout="constrained")
plot_loads(runs["ergodic"], above).label_outer()
for scheme, label in (("none", "before"), ("ergodic", "after")):
    below.plot(runs[scheme].loading_percent["trafo", 0], label=label)
below.axhline(100, color="black", lw=0.8)
below.set(ylabel="Transformer loading (%)", ylim=0)
below.legend()
plt.show()
