"""
How much fits at each bus?
==========================

The largest new solar plant at each bus of the 56-bus feeder, on a synthetic day. A flexible plant gives way at times,
and loses at most 3 % of its energy.
"""

import matplotlib.pyplot as plt

from pp_eem import bus_capacity
from pp_eem.networks import sce56
from pp_eem.profiles import synthetic_profiles

net = sce56(pv_mw=0.5)
profiles = synthetic_profiles(net, seed=1, cloud=0.4)

found = bus_capacity(net, profiles, time_steps=range(0, 600, 20), slot="10min")
print(found.summary().tail())

found.plot()
plt.show()
