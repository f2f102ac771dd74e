"""
A warm transformer
==================

A transformer may carry more than its rating at noon, because its oil has cooled down overnight.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandas as pd

from pp_eem import Limits, Thermal, plots, simulate

net = pp.create_empty_network()
grid, village = pp.create_buses(net, 2, [20, 0.4])
pp.create_ext_grid(net, grid)
pp.create_transformer(net, grid, village, "0.25 MVA 20/0.4 kV")
pp.create_sgen(net, village, 0.4, sn_mva=0.4)

# Three synthetic days.
hour = np.arange(288) / 4 % 24
profiles = {("sgen", "p_mw"): pd.DataFrame(0.35 * np.clip(np.sin(np.pi * (hour - 6) / 12), 0, None))}
ambient_c = pd.Series(18 + 7 * np.sin(np.pi * (hour - 9) / 12))

cases = {  # the first two are fixed limits, with their temperatures shown
    "nameplate": Limits(thermal=Thermal(ambient_c, max_current=1.0, max_ageing=np.inf)),
    "fixed 120 %": Limits(thermal=Thermal(ambient_c, max_current=1.2, max_ageing=np.inf)),
    "thermal": Limits(thermal=Thermal(ambient_c, max_ageing_debt="1D")),
}
runs = {name: simulate(net, profiles, limits=limits, engine="fast") for name, limits in cases.items()}
table = pd.DataFrame({name: results.summary() for name, results in runs.items()})
print(table.loc[["curtailed_mwh", "max_loading_percent", "max_hot_spot_c", "mean_ageing"]])

figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
plots.plot_temperatures(runs["thermal"], top)
plots.plot_life_used(runs["thermal"], bottom)
plt.show()
