"""
Three phases
============

Most rooftop plants of this street feed in on phase a. Without control, that phase passes 1.10 pu while the mean of the
three does not. The controller holds each phase, and the unbalance. The sunny day is synthetic.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandas as pd

from pp_eem import Limits, simulate
from pp_eem.plots import plot_phases

net = pp.create_empty_network()
grid, station, *houses = pp.create_buses(net, 8, vn_kv=[20] + [0.4] * 7)
pp.create_ext_grid(net, grid, vm_pu=1.03, s_sc_max_mva=100, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
pp.create_transformer(net, grid, station, "0.25 MVA 20/0.4 kV")
pp.create_lines(net, [station, *houses[:-1]], houses, 0.08, "NAYY 4x50 SE")
net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 2.57, 0.33, 150.0
net.trafo[["vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"]] = 6.0, 1.44, 1e4, 0.0, 0.9
net.trafo["vector_group"] = "Dyn"
for house in houses:
    pp.create_load(net, house, p_mw=0.001)
    pp.create_asymmetric_sgen(net, house, sn_mva=0.005)
net.asymmetric_sgen["phase"] = list("bacaaa")

sun = 0.005 * np.maximum(-np.cos(2 * np.pi * np.arange(48) / 48), 0)
on_phase = {phase: np.outer(sun, net.asymmetric_sgen.phase == phase) for phase in "abc"}
profiles = {("asymmetric_sgen", f"p_{phase}_mw"): pd.DataFrame(power) for phase, power in on_phase.items()}

band = (0.9, 1.1)
options = {"unbalanced": True, "limits": Limits(band, band), "slot": "30min", "engine": "fast"}
runs = {scheme: simulate(net, profiles, scheme=scheme, **options) for scheme in ("none", "deterministic")}
table = pd.DataFrame({scheme: results.summary() for scheme, results in runs.items()})
print(table.loc[["curtailed_mwh", "max_vm_pu", "max_unbalance_percent"]])

figure, pair = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for ax, results, title in zip(pair, runs.values(), ("Before", "After"), strict=True):
    plot_phases(results, ax).set_title(title)
plt.show()
