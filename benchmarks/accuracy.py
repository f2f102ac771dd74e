"""The defaults on each SimBench grid's day of greatest export, judged by pandapower's power flow and runopp.

python benchmarks/accuracy.py
"""

import opf_reference
import pandapower as pp
import pandas as pd

from pp_eem import Limits, simulate
from pp_eem.choices import TEN_GRIDS
from pp_eem.data.simbench_grids import YEAR, simbench_net, simbench_profiles


def peak_day(net):
    year = simbench_profiles(net, range(len(YEAR)))
    export = year["sgen", "p_mw"].sum(axis=1) - year["load", "p_mw"].sum(axis=1) - year["storage", "p_mw"].sum(axis=1)
    day = export.clip(lower=0).groupby(export.index // 96).sum().idxmax()
    return simbench_profiles(net, range(96 * day, 96 * day + 96))


def sweep_error(net):
    swept = simulate(net, {}, [0], scheme="none", engine="fast").vm_pu.loc[0]
    pp.runpp(net, tolerance_mva=1e-10)
    return (swept - net.res_bus.vm_pu).abs().max()


def against_runopp(net, profiles):
    for q_max in (0, 0.33):
        ours = simulate(net, profiles, scheme="deterministic", limits=Limits(q_max=q_max))
        reference = opf_reference.prepare(net)
        theirs = sum(opf_reference.solve(reference, profiles, step, q_max) for step in ours.slots.index) / 4
        print(f"q_max={q_max}: {ours.summary().net_export_mwh:.3f} MWh exported, runopp {theirs:.3f}")
    slow, fast = (simulate(net, profiles, engine=e, limits=Limits(q_max=0.33)) for e in ("pandapower", "fast"))
    cost = abs(fast.summary().cost / slow.summary().cost - 1)
    print(f"engines differ by {(slow.vm_pu - fast.vm_pu).abs().max().max():.1e} pu, and by {cost:.1e} of the cost")


if __name__ == "__main__":
    rows = {}
    for code in TEN_GRIDS:
        net = simbench_net(code)
        profiles = peak_day(net)
        for q_max in (None, 0):
            runs = [simulate(net, profiles, scheme=s, limits=Limits(q_max=q_max)) for s in ("ergodic", "deterministic")]
            ergodic, deterministic = summaries = [run.summary() for run in runs]
            rows[code, str(q_max)] = {
                "sweep pu": sweep_error(net),
                "prediction pu": max(summary.max_prediction_error_pu for summary in summaries),
                "hard excess pu": max(summary.max_hard_excess_pu for summary in summaries),
                "loading excess %": max(run.slots.loading_excess_percent.max() for run in runs),
                "not optimal": sum(summary.slots - summary.slots_optimal for summary in summaries),
                "ergodic dearer %": 100 * (ergodic.cost - deterministic.cost) / abs(deterministic.cost),
            }
        if code == "1-MV-rural--2-sw":
            against_runopp(net, profiles)
    table = pd.DataFrame(rows).T
    print(table.to_string(float_format="{:.2g}".format), table.max().to_string(), sep="\n\nWorst:\n")
