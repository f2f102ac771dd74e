"""Fitted curves beside central control, and their speed.

    python benchmarks/local_curves.py [GRID ...]

The curves are fitted on the year without two fortnights, and tested on those in `run_timeseries`.
"""

import copy
import logging
import math
import sys
import time
import warnings

import numpy as np
import pandas as pd
from pandapower.control import ConstControl, DERController
from pandapower.control.controller.DERController import QModelQVCurve
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

from pp_eem import Limits, Run, fit_curves, simulate
from pp_eem.data.simbench_grids import simbench_net, simbench_profiles
from pp_eem.study.runs import carry_out

YEAR = range(366 * 96)
FORTNIGHT = 14 * 96
TESTS = {"1-MV-rural--2-sw": (19776, 30912), "1-LV-rural3--2-sw": (10752, 19776)}
BAND = (0.965, 1.055)


def limits(q_max):
    return Limits(BAND, BAND, q_max=q_max, max_loading_percent=math.inf)


def case(code):
    """The LV grid has its PV tripled, and no storages."""
    net = simbench_net(code)
    profiles = simbench_profiles(net, YEAR)
    del net["profiles"]
    if "LV" in code:
        net.storage["in_service"] = False
        net.sgen[["p_mw", "sn_mva"]] *= 3
        profiles["sgen", "p_mw"] = 3 * profiles["sgen", "p_mw"]
    return net, profiles


def periods(code):
    """Return the steps of the tests, and the rest of the year."""
    tests = pd.Index(np.concatenate([np.arange(start, start + FORTNIGHT) for start in TESTS[code]]))
    return tests, pd.Index(YEAR).difference(tests)


def in_time_series(net, profiles, steps, add_controller):
    """Return pandapower's results, and the processor time of a step."""
    net = copy.deepcopy(net)
    for (table, column), frame in profiles.items():
        ConstControl(net, table, column, frame.columns, frame.columns, DFData(frame.loc[steps]))
    add_controller(net)
    logged = [("res_bus", "vm_pu"), ("res_sgen", "p_mw"), ("res_line", "pl_mw"), ("res_trafo", "pl_mw")]
    writer = OutputWriter(net, log_variables=logged)
    run_timeseries(net, steps[:2], verbose=False)
    started = time.process_time()
    run_timeseries(net, steps, verbose=False)
    return writer.output, (time.process_time() - started) / len(steps)


def der_controller(net, curves):
    first = curves.iloc[0]
    points = {"vm_points_pu": first["vm1_pu":"vm4_pu"].tolist(), "q_points_pu": [first.q1, 0, 0, first.q4]}
    DERController(net, net.sgen.index, q_model=QModelQVCurve(points), saturate_sn_mva=net.sgen.sn_mva.to_numpy())


def row(results):
    summary = results.summary()
    return {"mwh": summary.curtailed_mwh + summary.loss_mwh, "min_pu": summary.min_vm_pu, "max_pu": summary.max_vm_pu}


def measure(code):
    net, profiles = case(code)
    tests, rest = periods(code)
    fit_curves(net, profiles, limits=limits(0.33), time_steps=rest[:2])
    started = time.process_time()
    fitted = fit_curves(net, profiles, limits=limits(0.33), time_steps=rest, keep=[])
    fit_s = time.process_time() - started
    print(f"{code}: {fitted._answer().headline} Gain {fitted.results.settings['loop_gain']:.2f}.", flush=True)

    central = {"scheme": "deterministic", "engine": "fast"}
    standard = Run(net, profiles, tests, {"scheme": "volt-var", "engine": "fast", "limits": limits(0.33)})
    rows = {
        "central curtailment": row(simulate(net, profiles, tests, limits=limits(0.0), **central)),
        "central optimum": row(simulate(net, profiles, tests, limits=limits(0.33), **central)),
        "default of IEEE 1547": row(carry_out(standard)),
    }
    output, _ = in_time_series(net, profiles, tests, fitted.apply)
    lost_mw = profiles["sgen", "p_mw"].loc[tests].sum(axis=1) - output["res_sgen.p_mw"].sum(axis=1)
    lost_mw += output["res_line.pl_mw"].sum(axis=1) + output["res_trafo.pl_mw"].sum(axis=1)
    vm_pu = output["res_bus.vm_pu"].drop(columns=net.ext_grid.bus)
    rows["fitted, on runpp"] = {
        "mwh": lost_mw.sum() / 4,
        "min_pu": vm_pu.min(axis=None),
        "max_pu": vm_pu.max(axis=None),
    }
    table = pd.DataFrame(rows).T
    table["saving_kept"] = (table.mwh.iloc[0] - table.mwh) / (table.mwh.iloc[0] - table.mwh.iloc[1])
    print(table.to_string(float_format="{:.4f}".format))

    day = list(range(19776, 19776 + 96))
    _, plain_s = in_time_series(net, profiles, day, lambda _: None)
    output, ours_s = in_time_series(net, profiles, day, fitted.apply)
    _, theirs_s = in_time_series(net, profiles, day, lambda net: der_controller(net, fitted.summary()))
    print(f"The fit takes {fit_s / (plain_s * len(rest)):.3f} uncontrolled runs of its steps ({fit_s:.0f} s).")
    print(f"A step with {len(net.sgen)} plants takes {ours_s / theirs_s:.2f} times that with one DERController.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for code in sys.argv[1:] or TESTS:
        measure(code)
