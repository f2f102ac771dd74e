"""Time the slots that take longest: those with many changers, and those whose limits cannot be reached.

python benchmarks/hard_slots.py [changers] [unreachable] [PART OF A NET'S NAME ...]
"""

import logging
import sys
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as nw
import pandas as pd

from pp_eem import Limits, simulate
from pp_eem.data.simbench_grids import simbench_net, simbench_profiles

CHANGERS = (3, 6, 12, 24)
HVMV = ("1-HVMV-mixed-all-2-sw", "1-HVMV-urban-all-2-sw")
SUNNY_STEPS = range(19820, 19824)


def substations(count):
    """A synthetic 110 kV line with so many substations. Each has a 20 kV feeder with a plant, and a day of sun."""
    rng = np.random.default_rng(0)
    net = pp.create_empty_network()
    high = pp.create_buses(net, count + 1, 110)
    pp.create_ext_grid(net, high[0], 1.02)
    for k, bus in enumerate(high[1:]):
        pp.create_line(net, high[k // 4], bus, 6.0, "243-AL1/39-ST1A 110.0", parallel=2)
        feeder = pp.create_buses(net, 4, 20)
        pp.create_transformer(net, bus, feeder[0], "25 MVA 110/20 kV")
        pp.create_lines(net, feeder[:-1], feeder[1:], rng.uniform(3, 6), "NA2XS2Y 1x185 RM/25 12/20 kV")
        pp.create_loads(net, feeder[1:], rng.uniform(0.5, 1.5, 3), 0.2)
        pp.create_sgen(net, feeder[-1], 11.0, sn_mva=12.0)
    sun = np.sin(np.linspace(0, np.pi, 48))[:, None] * rng.uniform(0.85, 1.0, (48, count))
    return net, {("sgen", "p_mw"): pd.DataFrame(sun * 11.0)}


def changers():
    """The same net in each row; only the number of its taps that are controlled differs."""
    net, profiles = substations(max(CHANGERS))
    rows = {}
    for count in (0, *CHANGERS):
        options = {"taps": list(range(count)), "limits": Limits((0.97, 1.03), q_max=0), "engine": "fast"}
        simulate(net, profiles, range(20, 22), **options)  # compiles
        results = simulate(net, profiles, **options)
        ms = 1e3 * results.slots.solve_s
        rows[count] = {
            "ms a slot": ms.mean(),
            "longest": ms.max(),
            "for each changer": ms.mean() / (count or np.nan),
            "moves": results.tap_moves.sum().sum(),
            **results.summary()[["cost", "slots_optimal"]],
        }
    print(pd.DataFrame(rows).T.rename_axis("changers").to_string(float_format="{:.1f}".format), flush=True)


def transmission(build):
    """With a plant at every third load. The ordinary slots have a band that the net's own voltages keep."""
    net = build()
    loads = net.load.iloc[::3]
    size = np.abs(loads.p_mw) / 2 + 1
    plants = pp.create_sgens(net, loads.bus, size, sn_mva=1.1 * size)
    profiles = {("sgen", "p_mw"): pd.DataFrame(np.outer([0.2, 0.3, 0.4, 0.5], size), columns=plants)}
    return net, profiles, Limits((0.5, 1.5), max_loading_percent=1e4), Limits((0.98, 1.02))


def hvmv(code):
    net = simbench_net(code)
    return net, simbench_profiles(net, SUNNY_STEPS), Limits(), Limits(q_max=0)


NETS = {
    "case300": lambda: transmission(nw.case300),
    "case1354pegase": lambda: transmission(nw.case1354pegase),
    **{code: lambda code=code: hvmv(code) for code in HVMV},
}


def unreachable(wanted):
    """Each time is the median of four slots."""
    for name, build in NETS.items():
        if any(part in name for part in wanted):
            net, profiles, *both_limits = build()
            runs = [simulate(net, profiles, limits=limits, engine="fast") for limits in both_limits]
            ordinary, hard = (run.slots.solve_s.median() for run in runs)
            print(f"{name}: {ordinary:.3f} s ordinary, {hard:.3f} s unreachable, which is {hard / ordinary:.1f} times")
            for run in runs:
                print(
                    "   ",
                    run.slots.status.value_counts().to_dict(),
                    f"{run.slots.curtailed_mw.mean():.1f} MW curtailed",
                )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    words = sys.argv[1:] or ["changers", "unreachable"]
    if "changers" in words:
        changers()
    if "unreachable" in words:
        unreachable([word for word in words if word not in ("changers", "unreachable")] or [""])
