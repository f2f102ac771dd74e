"""
May this customer connect?
==========================

A solar park asks for 4 MW at the end of a 20 kV feeder. The week is synthetic. With ``out="folder"``, you also get a
report and the limit for each step as a CSV file.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandas as pd

from pp_eem import connection

net = pp.create_empty_network()
station, village, farm = pp.create_buses(net, 3, vn_kv=20)
pp.create_ext_grid(net, station, vm_pu=1.02)
pp.create_lines(net, [station, village], [village, farm], [6, 5], "48-AL1/8-ST1A 20.0")
homes = pp.create_load(net, village, p_mw=1.0)

times = pd.date_range("2024-06-03", periods=7 * 24, freq="h")
daylight = np.sin(np.pi * (times.hour - 5) / 15).to_numpy().clip(0)
sun = pd.Series(daylight * np.repeat([0.3, 0.5, 0.4, 0.7, 0.5, 0.2, 0.4], 24), times)
profiles = {("load", "p_mw"): pd.DataFrame({homes: 0.4 + 0.4 * daylight}, times)}

for p_mw in (3, 6, 4):
    found = connection(net, profiles, farm, p_mw, shape=sun)
    print(f"{p_mw} MW: {found.verdict}, upgrades for {found.upgrades.investment.sum():,.0f} EUR")
print(f"It loses {found.curtailed_share:.1%} of its energy.")

found.plot()
plt.show()
