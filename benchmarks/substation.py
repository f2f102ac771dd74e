"""What tap changers and the transformers' thermal reserve gain, beside the simple alternatives.

python benchmarks/substation.py [weeks] [year] [thermal] [speed]
"""

import copy
import logging
import sys
import warnings

import pandas as pd
import simbench
import step_time
from pandapower.control import DiscreteTapControl
from pandapower.timeseries import OutputWriter, run_timeseries

from pp_eem import EEMController, Limits, Thermal, simulate
from pp_eem.data.simbench_grids import YEAR, enable_taps, simbench_net, simbench_profiles

MV_RURAL, LV_RURAL = "1-MV-rural--2-sw", "1-LV-rural1--2-sw"
WEEK, BAND = range(14208, 14880), (0.99, 1.03)
FIGURES = ["cost", "curtailed_mwh", "min_vm_pu", "max_vm_pu"]


def with_taps(code):
    net = simbench_net(code)
    enable_taps(net)
    return net


def week(code):
    """The best tap in each slot is the cheapest of the runs at fixed positions that holds the band there."""
    net, options = with_taps(code), {"scheme": "deterministic", "limits": Limits(BAND, q_max=0)}
    profiles, costs = simbench_profiles(net, WEEK), {}
    for position in range(-1, 5):
        fixed = copy.copy(net)
        fixed.trafo = net.trafo.assign(tap_pos=position)
        slots = simulate(fixed, profiles, engine="fast", **options).slots
        costs[position] = slots.cost.where(slots.status == "optimal")
    costs = pd.DataFrame(costs)
    fixed, best = costs.sum(skipna=False).min(), costs.min(axis=1).sum(skipna=False)
    print(f"\n{code}: best fixed tap {fixed:.0f}, best tap in each slot {best:.0f}")

    def show(name, results, moves):
        summary = results.summary()
        share, unreachable = (fixed - summary.cost) / (fixed - best), summary.slots_limits_unreachable
        print(f"{name}: {summary[FIGURES].to_dict()}, wins {share:.2%}, {moves} moves, {unreachable} slots outside")

    ours = simulate(net, profiles, taps="all", **options)
    show('taps="all"', ours, ours.tap_moves.sum().max())
    DiscreteTapControl(net, net.trafo.index, 1.0, 1.02)
    simbench.apply_const_controllers(net, profiles)
    eem, writer = EEMController(net, **options), OutputWriter(net, log_variables=[("trafo", "tap_pos")])
    run_timeseries(net, WEEK, verbose=False, continue_on_divergence=True)
    show("DiscreteTapControl at 1.00 to 1.02 pu", eem.results, writer.output["trafo.tap_pos"].diff().abs().sum().max())


def year():
    net = with_taps(MV_RURAL)
    results = simulate(net, simbench_profiles(net, range(len(YEAR))), taps="all", limits=Limits(q_max=0), engine="fast")
    print(results.summary().filter(regex="^cost|curtailed_mwh|held|switches|slots|error").to_string())


def thermal():
    net = simbench_net(LV_RURAL)
    profiles = simbench_profiles(net, range(len(YEAR)))
    overloaded = copy.copy(net)
    overloaded.trafo = net.trafo.assign(max_loading_percent=120.0)
    cases = {f"{ambient} degrees": (net, Limits(thermal=Thermal(ambient))) for ambient in (20, 30)}
    for name, (grid, limits) in {**cases, "a fixed limit of 120 %": (overloaded, Limits())}.items():
        summary = simulate(grid, profiles, limits=limits, engine="fast").summary()
        print(name, summary.filter(regex="curtailed_mwh|held|hot|ageing|loading|slots_optimal").to_dict(), flush=True)


def speed():
    """A step in `run_timeseries` over an uncontrolled one, on the day of step_time.py."""
    net = with_taps(MV_RURAL)
    profiles = simbench_profiles(net, step_time.DAY)
    del net["profiles"]
    contenders = {
        "uncontrolled": lambda *_: None,
        "taps": lambda net, _: EEMController(net, taps="all", limits=Limits(q_max=0)),
        "taps, tight band": lambda net, _: EEMController(net, taps="all", limits=Limits(BAND, BAND, q_max=0)),
        "temperatures": lambda net, _: EEMController(net, limits=Limits(q_max=0.33, thermal=Thermal())),
    }
    print(step_time.ratios(contenders, net, profiles, step_time.DAY).to_string(float_format="{:.2f}".format))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    parts = {
        "weeks": lambda: [week(code) for code in (MV_RURAL, "1-MV-semiurb--2-sw", "1-MV-comm--2-sw")],
        "year": year,
        "thermal": thermal,
        "speed": speed,
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
