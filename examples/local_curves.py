"""
Local curves
============

Most plants have no link to a control room, and follow their own voltage. `fit_curves` finds the setting that keeps
this feeder's limit, and `apply` adds it to a plain pandapower net. The sunny day is synthetic; fit on a year.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandas as pd

from pp_eem import Limits, fit_curves

net = pp.create_empty_network()
buses = pp.create_buses(net, 4, vn_kv=20)
pp.create_ext_grid(net, buses[0])
pp.create_lines(net, buses[:-1], buses[1:], 5, "70-AL1/11-ST1A 20.0")
plants = pp.create_sgens(net, buses[1:], 2.4, sn_mva=2.7)
sun = np.maximum(-np.cos(2 * np.pi * np.arange(96) / 96), 0)
profiles = {("sgen", "p_mw"): pd.DataFrame(dict.fromkeys(plants, 2.4 * sun))}

curves = fit_curves(net, profiles, limits=Limits(vm_hard_pu=(0.95, 1.055), q_max=0.33))
print(curves.summary()[["vm3_pu", "vm4_pu", "q4"]])

pp.runpp(net)
voltages = pd.DataFrame({"without": net.res_bus.vm_pu})
curves.apply(net)
pp.runpp(net, run_control=True)
voltages["on the curve"] = net.res_bus.vm_pu

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
curves.plot(left)
voltages.plot(ax=right, marker="o", xticks=buses, xlabel="Bus", ylabel="Voltage at noon (pu)")
right.axhline(1.055, color="black", lw=0.8)
plt.show()
