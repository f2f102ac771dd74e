"""
An existing time series
=======================

An ordinary SimBench time series gets one new line. Its OutputWriter can log the predicted voltages.
"""

import matplotlib.pyplot as plt
import simbench
from pandapower.timeseries import OutputWriter, run_timeseries

from pp_eem import EEMController

net = simbench.get_simbench_net("1-LV-rural1--2-sw")
simbench.apply_const_controllers(net, simbench.get_absolute_values(net, profiles_instead_of_study_cases=True))
writer = OutputWriter(net, log_variables=[("res_bus", "vm_pu"), ("res_bus", "vm_pred_pu")])

eem = EEMController(net)  # the new line
run_timeseries(net, range(13824, 13920), verbose=False)

print(eem.results.summary())
print(writer.output["res_bus.vm_pred_pu"].max(axis=1).describe())
eem.results.plot()
plt.show()
