"""
Many runs in one study
======================

How much energy do the plants on the 56-bus feeder lose as they grow? The day is synthetic.
To find the size at which they lose a given share, use ``pp_eem.hosting_capacity``.
"""

import matplotlib.pyplot as plt

from pp_eem import Limits, Run, run_study
from pp_eem.networks import sce56
from pp_eem.profiles import synthetic_profiles

limits = Limits(vm_hard_pu=(0.97, 1.03), max_excursion="15min")
options = {"slot": "30s", "limits": limits, "engine": "fast"}
sizes_mw = (3, 4, 5, 6)
runs = {}
for pv_mw in sizes_mw:
    net = sce56(pv_mw=pv_mw)
    profiles = synthetic_profiles(net, seed=1, cloud=0.4)
    for scheme in ("deterministic", "ergodic"):
        runs[f"{scheme} {pv_mw} MW"] = Run(net, profiles, options={**options, "scheme": scheme})

table = run_study(runs, "out/hosting_capacity")
print(table[["max_curtailed_share", "max_mean_vm_pu", "hard_limits_held"]].to_string())

figure, ax = plt.subplots(layout="constrained")
for scheme, label in (("deterministic", "Deterministic control"), ("ergodic", "Averaging")):
    ax.plot(sizes_mw, 100 * table.max_curtailed_share.filter(like=scheme), "o-", label=label)
ax.set(xlabel="Size of each plant (MW)", ylabel="Energy that the worst plant loses (%)", ylim=0)
ax.legend()
plt.show()
