"""The volt-var baseline of a comparison, in which every plant takes part."""

from typing import Any

from pandapower.auxiliary import pandapowerNet

from pp_eem.engines.simulate import simulate
from pp_eem.engines.timeline import Profiles, Timeline, TimeSteps, working_copy
from pp_eem.results import Results


def volt_var(net: pandapowerNet, profiles: Profiles, time_steps: TimeSteps, **options: Any) -> Results:
    """Return `simulate` under the volt-var curve. An sgen without `sn_mva` is rated at the peak of its profile."""
    net = working_copy(net)
    timeline = Timeline(net, profiles, time_steps)
    peak_mw = net.sgen.p_mw.astype(float)
    if track := timeline.tracks.get(("sgen", "p_mw")):
        peak_mw.iloc[track.rows] = track.peaks()
    peak_mw *= net.sgen.scaling
    sn_mva = net.sgen.reindex(columns=["sn_mva"]).sn_mva.astype(float)
    net.sgen["sn_mva"] = sn_mva.where((sn_mva > 0) | ~(peak_mw > 0), peak_mw).astype(float)
    # The curve needs no forecast, and runs on the exact power flow whatever model the other schemes have.
    return simulate(net, profiles, timeline.steps, **{**options, "model": "ac", "forecast": "perfect"})
