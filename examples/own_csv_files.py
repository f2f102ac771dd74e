"""
From your files to a report
===========================

A net and CSV files become ``out/own_csv_files/report.html``. Here they are the synthetic sample files.
"""

import logging
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandapower as pp

from pp_eem import Limits, compare
from pp_eem.profiles import read_prices, read_profiles

logging.basicConfig(format="%(message)s")
logging.getLogger("pp_eem.files").setLevel(logging.INFO)  # a line on how each file was read

folder = Path("out/feeder")
subprocess.run([sys.executable, "-m", "pp_eem", "sample", folder], check=True)  # with your own files, leave this out

net = pp.from_json(str(folder / "net.json"))
profiles = read_profiles(net, folder)
prices = read_prices(folder / "prices.csv", profiles["sgen", "p_mw"].index)

comparison = compare(net, profiles, prices=prices, limits=Limits(q_max=0.33), out="out/own_csv_files")
columns = ["cost", "curtailed_mwh", "max_vm_pu", "hard_limits_held", "average_limits_held"]
print(comparison.summary()[columns].to_string())
comparison["ergodic"].plot()
plt.show()
