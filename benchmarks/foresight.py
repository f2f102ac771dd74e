"""What control costs without foresight.

python benchmarks/foresight.py [SMART_DATA_FOLDER] [CASE ...]
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

from pp_eem import Limits, Prices, simulate
from pp_eem.data.simbench_grids import YEAR, simbench_net, simbench_profiles
from pp_eem.networks import sce56
from pp_eem.profiles import smart_profiles

BAND = (0.965, 1.055)
FIGURES = [
    *("cost", "curtailed_mwh", "share_beyond_hard_limits", "max_hard_excess_pu", "max_loading_excess_percent"),
    *("min_vm_pu", "max_vm_pu", "average_limits_held", "slots_optimal"),
]
YEARS = {
    "deterministic": ("1-MV-rural--2-sw", {"scheme": "deterministic", "limits": Limits(BAND, BAND, q_max=0)}),
    "ergodic": ("1-MV-rural--2-sw", {"limits": Limits(q_max=0)}),
    "transformer": ("1-LV-rural1--2-sw", {}),
}


def show(name, net, profiles, options, forecasts=("perfect", "persistence", "robust")):
    runs = {forecast: {**options, "forecast": forecast} for forecast in forecasts}
    if name.startswith("sce56"):
        runs["no control"] = {**options, "scheme": "none"}
    rows = {key: simulate(net, profiles, engine="fast", **run).summary()[FIGURES] for key, run in runs.items()}
    print(f"\n{name}\n{pd.DataFrame(rows).T.to_string()}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for folder in (word for word in sys.argv[1:] if Path(word).is_dir()):
        for day in ("2011-07-30", "2011-08-12", "2011-08-13"):
            options = {"slot": "30s", "prices": Prices(300, 150), "limits": Limits(max_excursion="15min")}
            show(f"sce56, {day}", sce56(), smart_profiles(sce56(), folder, day), options)
    for name in [word for word in sys.argv[1:] if word in YEARS] or YEARS:
        code, options = YEARS[name]
        net = simbench_net(code)
        show(f"{code}, {name}", net, simbench_profiles(net, range(len(YEAR))), options, ("perfect", "robust"))
