"""
Without foresight
=================

Clouds pass over a plant at the end of a feeder. A controller that expects the last step again passes the limit whenever
the sun comes back. A robust one gives the plant a ceiling, with a margin that it learns. The days are synthetic.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandas as pd

from pp_eem import Limits, simulate

net = pp.create_empty_network()
buses = pp.create_buses(net, 4, vn_kv=20)
pp.create_ext_grid(net, buses[0])
pp.create_lines(net, buses[:-1], buses[1:], 5, "70-AL1/11-ST1A 20.0")
plant = pp.create_sgen(net, buses[-1], 0, sn_mva=7)

sun = np.maximum(-np.cos(2 * np.pi * np.arange(192) / 96), 0)
clouds = np.random.default_rng(0).choice([0.4, 1.0], 192, p=[0.3, 0.7])
profiles = {("sgen", "p_mw"): pd.DataFrame({plant: 7 * sun * clouds})}

band = (0.95, 1.05)
options = {"limits": Limits(band, band, q_max=0), "scheme": "deterministic", "engine": "fast"}
runs = {name: simulate(net, profiles, forecast=name, **options) for name in ("persistence", "robust", "perfect")}
table = pd.DataFrame({name: results.summary() for name, results in runs.items()})
print(table.loc[["curtailed_mwh", "max_vm_pu", "share_beyond_hard_limits"]])

voltages = pd.DataFrame({name: results.vm_pu[buses[-1]] for name, results in runs.items()})
voltages.iloc[120:170].plot(xlabel="Step", ylabel="Voltage at the plant (pu)", style=["-", "-", "k:"])
plt.show()
