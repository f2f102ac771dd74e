"""Runs in which each plant follows its own voltage: on the standard's curve, or on one that is fitted to the net."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common import interrupts
from pp_eem.common.arrays import IntArray
from pp_eem.devices.stretch import Stretch
from pp_eem.engines.fast import FastEngine, static_fleet
from pp_eem.engines.simulate import run_to_end, simulate
from pp_eem.engines.timeline import Profiles, Timeline, TimeSteps, working_copy
from pp_eem.errors import DataError, NetError, SettingsError
from pp_eem.operation.manager import Manager
from pp_eem.planning.curve_fit import fit
from pp_eem.policies.curves.curves import STANDARD_Q, Curves
from pp_eem.policies.curves.followers import Followers
from pp_eem.policies.curves.policy import LocalCurves
from pp_eem.results import Results, with_settings
from pp_eem.settings import Settings

WITHOUT_CENTRE = {"model": "ac", "forecast": "perfect"}
"""Curves need no forecast, and run on the exact power flow whatever model the other schemes have."""


def volt_var(net: pandapowerNet, profiles: Profiles, time_steps: TimeSteps, **options: Any) -> Results:
    """Return `simulate` under the standard's curve."""
    net, timeline = _rated(net, profiles, time_steps)
    return simulate(net, profiles, timeline.steps, **{**options, **WITHOUT_CENTRE})


def local_curves(net: pandapowerNet, profiles: Profiles, time_steps: TimeSteps, **options: Any) -> Results:
    """Fit curves, and return the run under them. Its settings hold them as `curves`, and their `loop_gain`."""
    progress = options.pop("progress", False)
    net, timeline = _rated(net, profiles, time_steps)
    options = {**options, **WITHOUT_CENTRE, "slot": timeline.slot(options.get("slot"))}
    manager = fitting_manager(net, timeline, options)

    def read(slots: IntArray) -> Stretch:
        stretch = manager.stretch(timeline.steps[slots].tolist(), timeline.columns(slots))
        for slot, fault in manager.faults(stretch).items():
            raise DataError(f"no curve can be fitted, because at step {stretch.steps[slot]} {fault}.")
        return stretch

    reach = _reach(manager, read(np.arange(1)))
    curves, gain = fit(Followers.of(manager.fleet, reach), read, len(timeline.steps))
    by_sgen = reach.assign(**curves._asdict())
    with interrupts.held():
        engine = FastEngine(net, timeline, options, LocalCurves(Settings.from_options(options), by_sgen))
    results = run_to_end(engine, len(timeline.steps), options["scheme"], progress)
    return with_settings(results, curves=by_sgen, loop_gain=gain)


def fitting_manager(net: pandapowerNet, timeline: Timeline, options: dict[str, Any]) -> Manager:
    """Return a manager that sets only plants, on the net as it is known. Raise if no curves can be fitted."""
    if options.get("engine", "fast") != "fast":
        raise SettingsError("curves are fitted on the fast engine, so the net and engine= must allow that one.")
    if options.get("unbalanced"):
        raise SettingsError("curves are fitted only on balanced nets. Leave out unbalanced=.")
    only_plants = {"scheme": "deterministic", "taps": (), "shunts": (), "storages": (), "loads": (), "meters": None}
    manager = Manager(Settings.from_options({**options, **WITHOUT_CENTRE, **only_plants}))
    manager.is_silent = True
    manager.adopt(static_fleet(net, timeline, manager, "a fit of curves", "It needs a net that the fast engine takes."))
    if manager.fleet.sets_nothing:
        raise SettingsError("the net has no sgen that could follow a curve.")
    return manager


def _reach(manager: Manager, first: Stretch) -> pd.DataFrame:
    """Return the `Curves` of the sgens that can follow one, with the most reactive power that each may give."""
    limits = manager.settings.limits
    device = manager.fleet.with_inverters[0]
    sgens = device.assumptions(first.at(0))["sgens"]
    sgens["max_p_mw"] = manager.fleet.site.sgen_limits.p_max[device.inverters.rows]
    sgens = sgens[(sgens.rating_from == "sn_mva") & (sgens.min_q_mvar <= 0) & (sgens.max_q_mvar >= 0)]
    if sgens.empty:
        raise NetError("no sgen can follow a curve. Give them sn_mva, and a range of q_mvar that includes zero.")
    most = STANDARD_Q if limits.q_max is None else min(limits.q_max, 1.0)
    reach = Curves(
        rating_mva=sgens.rating_mva,
        q1=np.minimum(sgens.max_q_mvar / sgens.rating_mva, most),
        q4=np.maximum(sgens.min_q_mvar / sgens.rating_mva, -most),
        max_p_mw=sgens.max_p_mw.where(sgens.max_p_mw < sgens.rating_mva),
        min_power_factor=limits.min_power_factor or np.nan,
    )
    return pd.DataFrame({"bus": sgens.bus, **reach._asdict()})


def _rated(net: pandapowerNet, profiles: Profiles, time_steps: TimeSteps) -> tuple[pandapowerNet, Timeline]:
    """Return a copy in which an sgen without `sn_mva` is rated at the peak of its profile."""
    net = working_copy(net)
    timeline = Timeline(net, profiles, time_steps)
    peak_mw = net.sgen.p_mw.astype(float)
    if track := timeline.tracks.get(("sgen", "p_mw")):
        peak_mw.iloc[track.rows] = track.peaks()
    peak_mw *= net.sgen.scaling
    sn_mva = net.sgen.reindex(columns=["sn_mva"]).sn_mva.astype(float)
    net.sgen["sn_mva"] = sn_mva.where((sn_mva > 0) | ~(peak_mw > 0), peak_mw).astype(float)
    return net, timeline
