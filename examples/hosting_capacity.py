"""
Many runs in one study
======================

How large may the plants on the 56-bus feeder be before one loses 3 % of its energy? The day is synthetic.
``pp_eem.hosting_capacity`` searches for such a size by itself.
"""

import matplotlib.pyplot as plt

from pp_eem import Limits, Run, run_study
from pp_eem.networks import sce56
from pp_eem.profiles import synthetic_profiles

options = {"slot": "30s", "limits": Limits(max_excursion="15min"), "engine": "fast"}
sizes_mw = (3, 4, 5, 6)
runs = {}
for pv_mw in sizes_mw:
    net = sce56(pv_mw=pv_mw)
    profiles = synthetic_profiles(net, seed=1, cloud=0.4)
    for scheme in ("deterministic", "ergodic"):
        runs[f"{scheme} {pv_mw} MW"] = Run(net, profiles, options={**options, "scheme": scheme})

table = run_study(runs, "out/hosting_capacity")
table["within_3_percent"] = table.max_curtailed_share <= 0.03
print(table[["max_curtailed_share", "within_3_percent", "max_mean_vm_pu", "hard_limits_held"]].to_string())

figure, ax = plt.subplots(layout="constrained")
for scheme, label in (("deterministic", "Deterministic control"), ("ergodic", "Averaging")):
    ax.plot(sizes_mw, 100 * table.max_curtailed_share.filter(like=scheme), "o-", label=label)
ax.axhline(3, color="grey", linestyle="--", label="3 %")
ax.set(xlabel="Size of each plant (MW)", ylabel="Energy that the worst plant loses (%)")
ax.legend()
plt.show()
