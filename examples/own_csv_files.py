"""Your net and your CSV files, from the synthetic samples in timeseries/, to a report in out/own_csv_files."""

import logging
from pathlib import Path

import pandapower as pp

from pp_eem import Limits, compare
from pp_eem.profiles import read_prices, read_profiles

logging.basicConfig(format="%(message)s")
logging.getLogger("pp_eem.files").setLevel(logging.INFO)  # a line on how each file was read

folder = Path(__file__).parents[1] / "timeseries"
net = pp.from_json(str(folder / "net.json"))
profiles = read_profiles(net, folder)
prices = read_prices(folder / "prices.csv", profiles["sgen", "p_mw"].index)

comparison = compare(net, profiles, prices=prices, limits=Limits(q_max=0.33), out="out/own_csv_files")
print(comparison.summary()[["cost", "curtailed_mwh", "max_vm_pu", "hard_limits_held", "average_limits_held"]])
