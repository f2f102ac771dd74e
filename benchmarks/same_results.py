"""Whether this checkout gives the results of another commit.

    python benchmarks/same_results.py COMMIT [WORD ...]

Each scheme, model, device and forecast is run on small synthetic nets, on both engines, here and in a copy of COMMIT.
Words choose the cases whose name contains one of them. The other commit's results are kept in `out/recorded`.
"""

import io
import logging
import os
import pickle
import subprocess
import sys
import tarfile
import warnings
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
SLOTS = 40
TOLERANCE = 1e-5
"""Of the largest value in a table, or absolute where that is below one."""
ENGINES = ("fast", "pandapower")


def nets():
    """By name, each with its profiles."""
    sys.path.append(str(ROOT))
    from tests.support.random_nets import random_profiles, random_tree, random_zoo, with_mesh

    substation = random_tree(3)
    root = substation.ext_grid.bus.iloc[0]
    substation.ext_grid["bus"] = pp.create_bus(substation, 110)
    pp.create_transformer(substation, substation.ext_grid.bus.iloc[0], root, "25 MVA 110/20 kV")
    substation.trafo["sn_mva"] = 5.0
    pp.create_shunt(substation, substation.sgen.bus.iloc[0], 0.4, step=0, max_step=3)
    for bus in substation.sgen.bus.iloc[:2]:
        pp.create_storage(substation, bus, 0.0, 2.0, sn_mva=0.8, soc_percent=40.0, efficiency_percent=95.0)
    unrated = random_tree(5)
    unrated.sgen["sn_mva"] = np.nan
    found = {
        "tree": random_tree(1),
        "zoo": random_zoo(2),
        "mesh": with_mesh(random_tree(4), 4, enforce_q_lims=True),
        "substation": substation,
        "unrated": unrated,
    }
    cases = {name: (net, random_profiles(net, 7, SLOTS)) for name, net in found.items()}
    faulty = {key: frame.copy() for key, frame in cases["tree"][1].items()}
    faulty["sgen", "p_mw"].iloc[5, 0] = np.nan
    faulty["load", "p_mw"].iloc[9] *= 1e4
    faulty["load", "p_mw"].iloc[20:24] *= 6
    return cases | {"faults": (found["tree"], faulty)}


def cases():
    """By name: a net, its profiles, and the options of a run."""
    from pp_eem import Limits, Prices, Thermal

    def limits(**changes):
        return Limits(**{"vm_avg_pu": (0.97, 1.015), "q_max": 0.1, "max_excursion": "1h", **changes})

    known = nets()
    wave = pd.Series(60 + 80 * np.sin(np.arange(SLOTS) / 3))
    batteries = {"storages": "all", "prices": Prices(wave, 5.0, wear=2.0)}
    changers = {"taps": "all", "shunts": "all"}
    warm = limits(thermal=Thermal(max_ageing_debt="1h"))
    schemes = ("ergodic", "deterministic", "hard-band", "none", "volt-var")
    options = {(net, scheme): {"scheme": scheme} for net in known for scheme in schemes}
    options |= {
        ("tree", "subgradient"): {"scheme": "subgradient", "step_size": 0.1},
        ("tree", "socp"): {"model": "socp"},
        ("tree", "ldf"): {"model": "ldf"},
        ("tree", "ldf without control"): {"model": "ldf", "scheme": "none"},
        ("tree", "prices"): {"prices": Prices(wave, 20.0)},
        ("tree", "export"): {"limits": limits(max_export_mw=2.0)},
        ("tree", "export, socp"): {"limits": limits(max_export_mw=2.0), "model": "socp"},
        ("tree", "overload"): {"limits": limits(overload=1.2, q_max=None, min_power_factor=0.9)},
        ("tree", "windows"): {"limits": limits(window="1h")},
        ("tree", "share"): {"limits": limits(share_outside=0.2, period="5h")},
        ("tree", "fairness"): {"limits": limits(max_curtailed_share=0.2)},
        ("tree", "few tables"): {"keep": ["p_mw"]},
        ("tree", "hindsight"): {"scheme": "hindsight"},
        ("tree", "hindsight, ac"): {"scheme": "hindsight", "model": "ac", "limits": limits(window="1h")},
        ("unrated", "hindsight"): {"scheme": "hindsight"},
        ("substation", "batteries"): batteries,
        ("substation", "idle"): {**batteries, "scheme": "idle"},
        ("substation", "self-consumption"): {**batteries, "scheme": "self-consumption"},
        ("substation", "batteries in hindsight"): {**batteries, "scheme": "hindsight"},
        ("substation", "changers"): changers,
        ("substation", "heat"): {"limits": warm},
        ("substation", "all"): {**batteries, **changers, "limits": warm},
        ("substation", "all, few tables"): {**batteries, **changers, "limits": warm, "keep": []},
        ("substation", "all without control"): {**batteries, **changers, "limits": warm, "scheme": "none"},
        ("substation", "all, robust"): {**batteries, **changers, "limits": warm, "forecast": "robust"},
    }
    for net in ("tree", "mesh", "unrated", "faults"):
        forecast = {key: 0.9 * frame.fillna(0.0) for key, frame in known[net][1].items()}
        options[net, "persistence"] = {"forecast": "persistence"}
        options[net, "robust"] = {"forecast": "robust"}
        options[net, "own forecast"] = {"forecast": forecast}
    return {
        f"{net}: {name}, {engine}": (*known[net], {"limits": limits(), **given, "engine": engine})
        for (net, name), given in options.items()
        for engine in (["fast"] if given.get("scheme") == "hindsight" else ENGINES)
    }


def record(words):
    """By case and name, the tables and the summary of each run."""
    from pp_eem.study.runs import Run, carry_out

    recorded = {}
    for name, (net, profiles, options) in cases().items():
        if words and not any(word in name for word in words):
            continue
        results = carry_out(Run(net, profiles, options=options))
        tables = {key: table for key, table in vars(results).items() if isinstance(table, pd.DataFrame)}
        tables["slots"] = results.slots.drop(columns="solve_s")
        tables["summary"] = results.summary().to_frame().T.infer_objects()
        recorded[name] = tables
    return recorded


def recorded_at(commit):
    """As `record`, in a process that imports that commit's package."""
    folder = ROOT / "out" / "recorded" / commit
    path = folder / "results.pickle"
    if not path.exists():
        tree = subprocess.run(["git", "archive", commit, "pp_eem"], cwd=ROOT, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(tree)) as files:
            files.extractall(folder)
        command = [sys.executable, __file__, "--record", str(path)]
        subprocess.run(command, env={**os.environ, "PYTHONPATH": str(folder)}, check=True)
    return pickle.loads(path.read_bytes())


def difference(old, new):
    """The largest one between two tables' numbers, and what else differs."""
    if not (old.index.equals(new.index) and old.columns.equals(new.columns[new.columns.isin(old.columns)])):
        return 0.0, "its labels"
    numbers = old.select_dtypes("number").columns
    before = old[numbers].to_numpy(float)
    after = new[numbers].to_numpy(float)
    finite = np.isfinite(before)
    if not np.array_equal(before[~finite], after[~finite], equal_nan=True) or np.isnan(after[finite]).any():
        return 0.0, "its gaps"
    largest = np.abs(before[finite] - after[finite]).max(initial=0.0) / np.abs(before[finite]).max(initial=1.0)
    for name in old.columns.difference(numbers):
        both_missing = old[name].isna() & new[name].isna()
        changed = (old[name] != new[name]) & ~both_missing
        if changed.any():
            return largest, f"{name} ({old[name][changed].iloc[0]!r}, here {new[name][changed].iloc[0]!r})"
    return largest, f"by {largest:.1e}" if largest > TOLERANCE else ""


def main(commit, words):
    before = recorded_at(commit)
    sys.path.insert(0, str(ROOT))
    largest_of_same = 0.0
    different = 0
    runs = record(words)
    for name, tables in runs.items():
        found = {key: difference(table, tables[key]) for key, table in before[name].items()}
        if faults := [f"{key}: {what}" for key, (_, what) in found.items() if what]:
            different += 1
            print(f"{name}\n    " + "\n    ".join(faults[:3]), flush=True)
        else:
            largest_of_same = max(largest_of_same, *(largest for largest, _ in found.values()))
    print(f"{len(runs) - different} of {len(runs)} runs are the same, within {largest_of_same:.1e}")
    return int(different > 0)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.ERROR)
    if sys.argv[1] == "--record":
        Path(sys.argv[2]).write_bytes(pickle.dumps(record([])))
    else:
        sys.exit(main(sys.argv[1], sys.argv[2:]))
