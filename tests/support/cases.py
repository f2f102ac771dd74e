"""Small nets whose answers can be worked out, SimBench days, and a run as a user's script does it."""

import copy
import functools
import os
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.control.basic_controller import Controller
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

from pp_eem.data.simbench_grids import simbench_net, simbench_profiles
from pp_eem.results import changed

PEAK_DAY = {
    "1-LV-rural1--2-sw": 144,
    "1-LV-rural2--2-sw": 146,
    "1-LV-rural3--2-sw": 205,
    "1-LV-semiurb4--2-sw": 146,
    "1-LV-semiurb5--2-sw": 146,
    "1-LV-urban6--2-sw": 205,
    "1-MV-rural--2-sw": 206,
    "1-MV-semiurb--2-sw": 206,
    "1-MV-urban--2-sw": 107,
    "1-MV-comm--2-sw": 198,
}
"""The block of 96 steps in which each grid exports most without control."""
MV_RURAL, LV_RURAL = "1-MV-rural--2-sw", "1-LV-rural1--2-sw"
GRIDS = [pytest.param(code, marks=() if code in (MV_RURAL, LV_RURAL) else pytest.mark.long) for code in PEAK_DAY]
"""SimBench takes seconds to load each."""

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "timeseries"
SMART_DATA = Path(os.environ.get("PP_EEM_SMART_DATA", ROOT.parent / "shared" / "data"))
needs_smart_data = pytest.mark.skipif(
    not (SMART_DATA / "smart_pv_30s.csv").is_file(), reason="set PP_EEM_SMART_DATA to the folder of the Smart* files"
)


balanced = pytest.mark.filterwarnings("ignore:The controller ignores the phases")
"""For nets with asymmetric elements."""


def empty_net(sn_mva=1.0):
    """Copying a net is many times faster than making one."""
    net = copy.deepcopy(_empty_net())
    net.sn_mva = sn_mva
    return net


@functools.cache
def _empty_net():
    return pp.create_empty_network()


def chain(pv_mw=6.0, sn_mva=7.0, load_mw=0.3):
    """Slack 10, then buses 20, 30 and 40 on 5 km lines at 20 kV. Sgen 7 at the end lifts it to 1.08 pu."""
    return copy.deepcopy(_chain(pv_mw, sn_mva, load_mw))


@functools.cache
def _chain(pv_mw, sn_mva, load_mw):
    net = empty_net()
    pp.create_buses(net, 4, 20, index=[10, 20, 30, 40])
    pp.create_ext_grid(net, 10)
    for k, (a, b) in enumerate([(10, 20), (30, 20), (30, 40)]):
        pp.create_line_from_parameters(net, a, b, 5, 0.42, 0.3, 10, 0.4, index=100 + k)
    pp.create_loads(net, [20, 40], [0.5, load_mw], [0.1, 0.05], index=[3, 4])
    pp.create_sgen(net, 40, pv_mw, sn_mva=sn_mva, index=7)
    return net


def ring():
    """`chain`, with a long line 200 from the slack to its end."""
    net = chain()
    pp.create_line_from_parameters(net, 10, 40, 40, 0.42, 0.4, 10, 0.4, index=200)
    return net


def behind_tap_changer():
    """`chain`, fed through a 110 kV transformer with 1.5 % taps."""
    net = chain()
    pp.create_bus(net, 110, index=1)
    net.ext_grid.bus = 1
    pp.create_transformer(net, 1, 10, "25 MVA 110/20 kV")
    return net


def sun(values, index=None):
    """A profile for the sgen of `chain`."""
    return {("sgen", "p_mw"): pd.DataFrame({7: np.asarray(values, dtype=float)}, index=index)}


def without_sgens(results):
    """The results as those of a net without sgens: their tables have no columns."""
    tables = {name: getattr(results, name).iloc[:, :0] for name in ("p_mw", "q_mvar", "p_available_mw", "p_limit_mw")}
    limits = results.limits[results.limits.limit != "inverter"]
    return changed(results, sgens=results.sgens.iloc[:0], limits=limits, **tables)


def add_profiles(net, profiles):
    for (table, column), frame in profiles.items():
        ConstControl(net, table, column, frame.columns, frame.columns, DFData(frame))
    return net


def run(net, steps, **options):
    if "output_writer" not in net:
        OutputWriter(net, log_variables=[])
    run_timeseries(net, steps, verbose=False, **options)


class At(Controller):
    """Does something to the net at one step, from one hook."""

    def __init__(self, net, step, action, hook="time_step", **options):
        recycle = {"bus_pq": True, "gen": False, "trafo": False}
        super().__init__(net, **{"initial_run": False, "level": -1, "order": -2, "recycle": recycle, **options})
        self.step, self.action, self.hook, self.now = step, action, hook, None

    def _fire(self, net, hook):
        if hook == self.hook and self.now == self.step:
            self.now = None
            self.action(net)

    def time_step(self, net, time):
        self.now = time
        self._fire(net, "time_step")

    def is_converged(self, net):
        return self.hook != "control_step" or self.now != self.step

    def control_step(self, net):
        self._fire(net, "control_step")

    def finalize_control(self, net):
        self._fire(net, "finalize_control")


def replay(net, profiles, results, step):
    """A fresh `runpp` of one step's setpoints, on a copy."""
    net = copy.deepcopy(net)
    for (table, column), frame in profiles.items():
        net[table].loc[frame.columns, column] = frame.loc[step].to_numpy()
    sgens = results.p_mw.columns
    net.sgen.loc[sgens, "p_mw"] = results.p_mw.loc[step].to_numpy()
    net.sgen.loc[sgens, "q_mvar"] = results.q_mvar.loc[step].to_numpy()
    net.sgen.loc[sgens, "scaling"] = 1.0
    pp.runpp(net)
    return net


@functools.cache
def _peak_day(code):
    net = simbench_net(code)
    profiles = simbench_profiles(net, range(96 * PEAK_DAY[code], 96 * PEAK_DAY[code] + 96))
    del net["profiles"]
    return net, profiles


def peak_day(code):
    net, profiles = _peak_day(code)
    return copy.deepcopy(net), profiles


def largest_stretch(excess):
    """The largest sum of `excess` over any stretch of rows, by trying them all."""
    total = np.vstack([np.zeros(excess.shape[1]), np.cumsum(excess, axis=0)])
    return np.max([(total[end] - total[:end]).max(axis=0) for end in range(1, len(total))], axis=0)
