"""Add the controller to every distribution net of pandapower.networks and SimBench's LV, MV and HV grids.

    python benchmarks/known_nets.py [PART OF A NAME ...]

A net without generation gets PV at every third load, so that there is something to control.
"""

import inspect
import logging
import random
import sys
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as nw
import pandas as pd
import simbench

from pp_eem import simulate
from pp_eem.data.simbench_grids import simbench_net, simbench_profiles


def pandapower_nets():
    """(family, variant, a function that builds it)."""

    def variants(family, function, *arguments):
        return [(family, f"{function.__name__}{given}", lambda given=given: function(*given)) for given in arguments]

    kerber = [f for name, f in inspect.getmembers(nw, inspect.isfunction) if name.startswith(("create_kerber", "kb_"))]
    simple = [nw.panda_four_load_branch, nw.four_loads_with_branches_out, nw.simple_four_bus_system]
    dickert = [
        ("short", "cable", customer, case) for customer in ("single", "multiple") for case in ("good", "average", "bad")
    ]
    dickert += [
        (length, line, "multiple", case)
        for length in ("middle", "long")
        for line in ("cable", "C&OHL")
        for case in ("good", "average", "bad")
    ]
    synthetic = [(name,) for name in ("rural_1", "rural_2", "village_1", "village_2", "suburb_1")]
    return [
        *variants("case33bw", nw.case33bw, ()),
        *variants("mv_oberrhein", nw.mv_oberrhein, ("load",), ("generation",), ("generation", 0.98, 1.0, True)),
        *variants("CIGRE MV", nw.create_cigre_network_mv, (False,), ("pv_wind",), ("all",)),
        *variants("CIGRE LV", nw.create_cigre_network_lv, ()),
        *(variant for function in kerber for variant in variants("Kerber", function, ())),
        *variants("Dickert", nw.create_dickert_lv_network, *dickert),
        *variants("lv_schutterwald", nw.lv_schutterwald, ()),
        *variants("multi-voltage example", nw.example_multivoltage, ()),
        *variants(
            "IEEE European LV", nw.ieee_european_lv_asymmetric, ("on_peak_566",), ("off_peak_1",), ("off_peak_1440",)
        ),
        *variants("synthetic voltage control", nw.create_synthetic_voltage_control_lv_network, *synthetic),
        *(
            variant
            for function in (*simple, nw.simple_mv_open_ring_net)
            for variant in variants("simple", function, ())
        ),
    ]


def with_pv(net):
    """The net, and three steps of no, half and full generation."""
    if net.sgen.empty:
        loads = net.load if len(net.load) else net.asymmetric_load
        size = 3 * max(loads.filter(regex="^p_.*mw$").sum(axis=1).mean(), 1e-3)
        pp.create_sgens(net, loads.bus.iloc[::3], size, sn_mva=1.1 * size)
    net.sgen.scaling = net.sgen.scaling.replace(0, 1)
    return net, {("sgen", "p_mw"): pd.DataFrame(np.outer([0, 0.5, 1], net.sgen.p_mw), columns=net.sgen.index)}


def simbench_case(code):
    net = simbench_net(code)
    return net, simbench_profiles(net, range(19820, 19824))


def cases(wanted):
    for family, name, build in pandapower_nets():
        if any(part in name for part in wanted):
            random.seed(0)  # Kerber nets draw their house connections at random
            yield family, name, with_pv(build())
    for code in simbench.collect_all_simbench_codes():
        level = code.split("-")[1]
        is_known = level in ("LV", "MV") or (level in ("HV", "HVMV") and code.endswith("-2-sw"))
        if is_known and any(part in code for part in wanted):
            yield f"SimBench {level}, {code.split('-')[-1]}", code, simbench_case(code)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    rows = []
    for family, name, (net, profiles) in cases(sys.argv[1:] or [""]):
        results = simulate(net, profiles)
        summary, optimal = results.summary(), results.slots[results.slots.status == "optimal"]
        beyond = optimal.vm_excess_pu.max(), optimal.loading_excess_percent.max()
        failed = summary.slots - summary.slots_optimal - summary.slots_limits_unreachable
        rows.append(
            (family, 1, summary.max_prediction_error_pu, int(summary.slots_limits_unreachable > 0), failed, *beyond)
        )
        print(name, *rows[-1][2:], file=sys.stderr)
    columns = {
        "run": "sum",
        "error pu": "max",
        "with unreachable limits": "sum",
        "failed slots": "sum",
        "optimal, but over a hard limit: pu": "max",
        "and %": "max",
    }
    print(pd.DataFrame(rows, columns=["family", *columns]).groupby("family", sort=False).agg(columns).to_string())
