"""
A brief inverter overload
=========================

The panels are 30 % larger than their inverters. Under synthetic clouds, a brief overload earns money.
"""

import matplotlib.pyplot as plt
import numpy as np

from pp_eem import Limits, Prices, plots, simulate
from pp_eem.networks import sce56
from pp_eem.profiles import synthetic_profiles

net = sce56(pv_mw=1.3)
net.sgen.sn_mva = 1.0
profiles = synthetic_profiles(net, seed=1, cloud=0.6)

for overload in (1.0, 1.3):
    limits = Limits((0.95, 1.05), overload=overload, max_overload_time="10min")
    results = simulate(net, profiles, limits=limits, prices=Prices(300, 150), slot="30s", engine="fast")
    summary, rms_mva = results.summary(), np.sqrt((results.p_mw**2 + results.q_mvar**2).mean()).max()
    print(f"\noverload {overload}: RMS apparent power {rms_mva:.3f} MVA of 1 MVA")
    print(summary[["cost", "curtailed_mwh", "max_inverter_percent", "excursion_limits_held"]].to_string())

plots.plot_loading(results)
plt.show()
