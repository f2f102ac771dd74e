"""How large may the PV on the 56-bus feeder be before 3 % of its energy is curtailed? On a synthetic day."""

from pp_eem import Limits, Run, run_study
from pp_eem.networks import sce56
from pp_eem.profiles import synthetic_profiles

options = {"slot": "30s", "limits": Limits(max_excursion="15min"), "engine": "fast"}
runs = {}
for pv_mw in (3, 4, 5, 6):
    net = sce56(pv_mw=pv_mw)
    profiles = synthetic_profiles(net, seed=1, cloud=0.4)
    for scheme in ("deterministic", "ergodic"):
        runs[f"{scheme} {pv_mw} MW"] = Run(net, profiles, options={**options, "scheme": scheme})

table = run_study(runs, "out/hosting_capacity")
table["within_3_percent"] = table.max_curtailed_share <= 0.03
print(table[["max_curtailed_share", "within_3_percent", "max_mean_vm_pu", "hard_limits_held"]].to_string())
