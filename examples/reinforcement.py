"""
Reinforce or control?
=====================

Each house of a village gets 18 kW of solar panels. What must be built, and how much less if the plants may lose 3 % of
their energy? The days are synthetic.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandas as pd

from pp_eem import reinforce

net = pp.create_empty_network()
grid, station, *houses = pp.create_buses(net, 14, vn_kv=[20] + [0.4] * 13)
pp.create_ext_grid(net, grid)
pp.create_transformer(net, grid, station, "0.25 MVA 20/0.4 kV")
for street in (houses[:8], houses[8:]):
    pp.create_lines(net, [station, *street[:-1]], street, 0.05, "NAYY 4x50 SE")
plants = pp.create_sgens(net, houses, p_mw=0.018, sn_mva=0.018)

daylight = np.sin(np.linspace(0, np.pi, 14))
sun = np.outer([0.3, 0.5, 0.9, 0.4], daylight).ravel()
profiles = {("sgen", "p_mw"): pd.DataFrame(np.outer(sun, net.sgen.p_mw), columns=plants)}

alone = reinforce(net, profiles, slot="1h")
beside_control = reinforce(net, profiles, slot="1h", curtailed_share=0.03)
print(alone.upgrades.to_string())
print(f"{alone.annual_cost:.0f} EUR a year, or {beside_control.annual_cost:.0f} with 3 % curtailment")

alone.plot()
plt.show()
