"""
Beside a tap controller
=======================

pandapower's tap controller follows the busbar. The sgens are set again for its final position.
"""

import matplotlib.pyplot as plt
import pandapower as pp
import pandas as pd
from pandapower.control import ConstControl, DiscreteTapControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

from pp_eem import EEMController, Limits

net = pp.create_empty_network()
grid, busbar, far_end = (pp.create_bus(net, vn_kv) for vn_kv in (110, 20, 20))
pp.create_ext_grid(net, grid)
trafo = pp.create_transformer(net, grid, busbar, "25 MVA 110/20 kV")
pp.create_line(net, busbar, far_end, 12, "70-AL1/11-ST1A 20.0")
pp.create_load(net, busbar, 8, 3)
plant = pp.create_sgen(net, far_end, 0, sn_mva=6)

synthetic = pd.DataFrame({"grid": [1.0, 1.0, 1.03, 1.03, 0.98, 0.98], "pv": [0, 3, 6, 6, 6, 2]})
ConstControl(net, "ext_grid", "vm_pu", 0, "grid", DFData(synthetic))
ConstControl(net, "sgen", "p_mw", plant, "pv", DFData(synthetic))
DiscreteTapControl(net, trafo, vm_lower_pu=1.005, vm_upper_pu=1.025)
writer = OutputWriter(net, log_variables=[("trafo", "tap_pos")])

eem = EEMController(net, limits=Limits(min_power_factor=0.98))
run_timeseries(net, synthetic.index, verbose=False)

results = eem.results
print(pd.DataFrame({"tap": writer.output["trafo.tap_pos"][trafo], "vm_pu": results.vm_pu[far_end]}))
print(results.summary())
results.plot()
plt.show()
