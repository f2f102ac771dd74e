"""
Controlling the tap
===================

The controller sets the tap too. That curtails less than the best tap that stays fixed.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandas as pd

from pp_eem import Limits, simulate

net = pp.create_empty_network()
grid, busbar, farm, town = pp.create_buses(net, 4, [110, 20, 20, 20])
pp.create_ext_grid(net, grid)
pp.create_transformer(net, grid, busbar, "25 MVA 110/20 kV")
pp.create_lines(net, [busbar, busbar], [farm, town], 12, "70-AL1/11-ST1A 20.0")
pp.create_sgen(net, farm, 5, sn_mva=5)
pp.create_load(net, town, 2)

# Two synthetic days: sun at noon, and the town's peak in the evening.
hour = np.arange(192) / 4 % 24
profiles = {
    ("sgen", "p_mw"): pd.DataFrame(5 * np.clip(np.sin(np.pi * (hour - 6) / 12), 0, None)),
    ("load", "p_mw"): pd.DataFrame(0.4 + 1.6 * np.exp(-((hour - 19.5) ** 2) / 3)),
}
options = {"scheme": "deterministic", "limits": Limits((0.97, 1.03), q_max=0), "engine": "fast"}

fixed = simulate(net, profiles, **options)  # one step higher, the town would fall below the band
moving = simulate(net, profiles, taps="all", **options)
table = pd.DataFrame({"fixed tap": fixed.summary(), "controlled tap": moving.summary()})
print(table.loc[["curtailed_mwh", "min_vm_pu", "max_vm_pu", "switches_per_day"]])
moving.plot()
plt.show()
