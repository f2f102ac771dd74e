"""
A wrong model, and one meter
============================

The true lines of this feeder are a quarter longer than the operator believes. Setpoints from the believed net pass the
limit in each sunny hour. One meter at the feeder's end corrects that. The two days are synthetic.
"""

import copy

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandas as pd

from pp_eem import Limits, Meters, simulate

known = pp.create_empty_network()
buses = pp.create_buses(known, 4, vn_kv=20)
pp.create_ext_grid(known, buses[0])
pp.create_lines(known, buses[:-1], buses[1:], 5, "70-AL1/11-ST1A 20.0")
plant = pp.create_sgen(known, buses[-1], 0, sn_mva=6)
net = copy.deepcopy(known)
net.line["length_km"] *= 1.25

sun = np.maximum(-np.cos(2 * np.pi * np.arange(192) / 96), 0)
profiles = {("sgen", "p_mw"): pd.DataFrame({plant: 6 * sun})}

band = (0.95, 1.05)
options = {"limits": Limits(band, band, q_max=0), "scheme": "deterministic", "engine": "fast"}
runs = {
    "no meter": simulate(net, profiles, known_net=known, meters=Meters(buses=()), **options),
    "one meter": simulate(net, profiles, known_net=known, meters=Meters(buses=[buses[-1]]), **options),
    "true model": simulate(net, profiles, **options),
}
table = pd.DataFrame({name: results.summary() for name, results in runs.items()})
print(table.loc[["curtailed_mwh", "max_vm_pu", "share_beyond_hard_limits"]])

voltages = pd.DataFrame({name: results.vm_pu[buses[-1]] for name, results in runs.items()})
voltages.plot(xlabel="Step", ylabel="Voltage at the plant (pu)", style=["-", "-", "k:"])
plt.show()
