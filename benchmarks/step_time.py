"""Time a step, peak memory and start-up, beside an uncontrolled run.

    python benchmarks/step_time.py [CODE ...]

Contenders take turns for several rounds and each keeps its best, because only ratios from one run mean anything.
Memory and start-up are measured in a fresh process for each.
"""

import copy
import gc
import logging
import pickle
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from unittest import mock

import opf_reference
import pandas as pd
import simbench
from pandapower.control import DERController
from pandapower.control.controller.DERController import QModelQVCurve
from pandapower.optimal_powerflow import OPFNotConverged
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

from pp_eem import EEMController, Limits, simulate
from pp_eem.data.simbench_grids import simbench_net, simbench_profiles
from pp_eem.dispatch import MODELS
from pp_eem.dispatch.convex.linearised import LinearisedModel

GRIDS = ("1-LV-rural1--2-sw", "1-MV-rural--2-sw", "1-MVLV-rural-all-0-sw")
DAY, NOON = range(19776, 19872), 19820
LIMITS = Limits(q_max=0.33)
CURVE = {"vm_points_pu": (0.92, 0.98, 1.02, 1.08), "q_points_pu": (0.44, 0, 0, -0.44)}
LARGE, ROUNDS = 1000, 3


def time_series(add_control):
    def prepare(net, profiles, steps):
        net = copy.deepcopy(net)
        simbench.apply_const_controllers(net, profiles)
        add_control(net, profiles)
        writer = OutputWriter(net, log_variables=[("res_bus", "vm_pu")])
        writer.log_variable("res_ext_grid", "p_mw")
        writer.log_variable("res_sgen", "p_mw")
        return lambda steps=steps: run_timeseries(net, steps, verbose=False)

    return prepare


def volt_var(net, profiles):
    available = DFData(profiles["sgen", "p_mw"])
    DERController(net, net.sgen.index, q_model=QModelQVCurve(CURVE), data_source=available, p_profile=net.sgen.index)


def eem(model):
    return time_series(lambda net, _: EEMController(net, limits=LIMITS, model=model))


def eem_through_clarabel(*case):
    with mock.patch.dict(MODELS, ac=LinearisedModel):
        return eem("ac")(*case)


def runopp(net, profiles, steps):
    net = opf_reference.prepare(net)
    return lambda: [opf_reference.solve(net, profiles, step, LIMITS.q_max) for step in steps]


def fast_engine(net, profiles, steps):
    return lambda: simulate(net, profiles, steps, engine="fast", limits=LIMITS)


# Each with the steps that it runs on an ordinary grid and on a large one.
CONTENDERS = {
    "uncontrolled": (time_series(lambda *_: None), 96, 96),
    "ac": (eem("ac"), 96, 96),
    "ac, fast engine": (fast_engine, 96, 96),
    "ac, fast engine, the day ten times": (fast_engine, 960, 0),
    "ac through Clarabel": (eem_through_clarabel, 32, 2),
    "socp": (eem("socp"), 32, 2),
    "ldf": (eem("ldf"), 32, 2),
    "DERController": (time_series(volt_var), 16, 2),
    "runopp": (runopp, 4, 0),
}


def steps_for(name, net):
    count = CONTENDERS[name][1 if len(net.bus) < LARGE else 2]
    return [*DAY] * (count // len(DAY)) if count >= len(DAY) else range(NOON - count // 2, NOON + count - count // 2)


def seconds(action):
    """Of the processor, which other work on the machine changes less than it does the clock's."""
    gc.collect()  # what the last contender left
    started = time.process_time()
    action()
    return time.process_time() - started


def ratios(controls, net, profiles, steps):
    """The time of a run in `run_timeseries` under each control, over that under the first."""
    rounds = [
        {name: seconds(time_series(control)(net, profiles, steps)) for name, control in controls.items()}
        for _ in range(ROUNDS)
    ]
    best = pd.DataFrame(rounds).min()
    return best / best.iloc[0]


def footprint(name, path):
    """In a fresh process: the first step with everything it must set up, and then the memory of a run."""
    with open(path, "rb") as file:
        net, profiles = pickle.load(file)
    prepare = CONTENDERS[name][0]
    start_up = seconds(lambda: prepare(net, profiles, [NOON])())
    run = prepare(net, profiles, steps_for(name, net))
    tracemalloc.start()
    run()
    allocated = tracemalloc.get_traced_memory()[1] / 1e3 / len(net.bus)
    print(start_up, peak_mb(), allocated)


def peak_mb():
    """Linux counts the parent's peak into a child's `ru_maxrss`."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1e3


def measure(code):
    net = simbench_net(code)
    profiles = simbench_profiles(net, DAY)
    del net["profiles"]
    best = {name: [] for name in CONTENDERS if steps_for(name, net)}
    for _ in range(ROUNDS if len(net.bus) < LARGE else 2):
        for name in list(best):
            steps = steps_for(name, net)
            try:
                best[name].append(1e3 * seconds(CONTENDERS[name][0](net, profiles, steps)) / len(steps))
            except OPFNotConverged:
                print(f"{name} does not converge on {code}")
                del best[name]
    table = pd.DataFrame({"ms a step": {name: min(times) for name, times in best.items()}})
    table["ratio"] = table["ms a step"] / table["ms a step"]["uncontrolled"]
    table["us a bus"] = 1e3 * table["ms a step"] / len(net.bus)
    with tempfile.NamedTemporaryFile() as file:
        pickle.dump((net, profiles), file)
        file.flush()
        for name in best:
            command = [sys.executable, __file__, "--footprint", name, file.name]
            figures = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.split()
            table.loc[name, ["start-up s", "peak MB", "allocated kB a bus"]] = list(map(float, figures))
    print(f"\n{code}, {len(net.bus)} buses\n{table.to_string(float_format='{:.2f}'.format)}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    if sys.argv[1:2] == ["--footprint"]:
        footprint(*sys.argv[2:])
    else:
        for code in sys.argv[1:] or GRIDS:
            measure(code)
