"""
A battery
=========

The grid cannot take a plant's power at noon. A battery beside it is idle, runs for self-consumption, or is planned.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandas as pd

from pp_eem import Limits, Prices, plots, simulate

net = pp.create_empty_network()
grid, farm = pp.create_buses(net, 2, 20)
pp.create_ext_grid(net, grid)
pp.create_line(net, grid, farm, 10, "70-AL1/11-ST1A 20.0")
pp.create_sgen(net, farm, 5, sn_mva=5)
pp.create_load(net, farm, 0.3)
pp.create_storage(net, farm, 0, max_e_mwh=6, sn_mva=2, soc_percent=0, efficiency_percent=95)

# Three synthetic days: sun at noon, and prices that peak in the morning and the evening.
hour = np.arange(288) / 4 % 24
profiles = {("sgen", "p_mw"): pd.DataFrame(5 * np.clip(np.sin(np.pi * (hour - 6) / 12), 0, None))}
prices = Prices(pd.Series(80 - 40 * np.cos(np.pi * (hour - 1) / 6)), wear=10)
options = {"storages": "all", "prices": prices, "limits": Limits(max_export_mw=3.5), "engine": "fast"}

runs = {scheme: simulate(net, profiles, scheme=scheme, **options) for scheme in ("idle", "self-consumption", "ergodic")}
table = pd.DataFrame({scheme: results.summary() for scheme, results in runs.items()})
print(table.loc[["cost", "curtailed_mwh", "storage_cycles", "hard_limits_held"]])
plots.plot_batteries(runs["ergodic"])
plt.show()
