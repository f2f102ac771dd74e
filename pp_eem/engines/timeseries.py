"""A run inside pandapower's own `run_timeseries`."""

from collections.abc import Callable, Hashable
from typing import Any

from pandapower.auxiliary import pandapowerNet
from pandapower.control import ConstControl
from pandapower.pf.runpp_3ph import runpp_3ph
from pandapower.timeseries import OutputWriter, run_timeseries
from pandapower.timeseries.data_source import DataSource

from pp_eem.controller import EEMController
from pp_eem.engines.timeline import Timeline, Track
from pp_eem.results import Results


class _TrackSource(DataSource):
    """Rows of a profile, without the copy and the pandas look-up that `DFData` makes."""

    def __init__(self, track: Track, position: dict[Hashable, int]) -> None:
        super().__init__()
        self._track = track
        self._position = position

    def get_time_step_value(self, time_step: Hashable, profile_name: object, scale_factor: float = 1.0) -> Any:
        """Return the row of this step."""
        return self._track.values(self._position[time_step])


class PandapowerEngine:
    """It gives the net a `ConstControl` for each profile, and an `EEMController`."""

    def __init__(self, net: pandapowerNet, timeline: Timeline, options: dict[str, Any]) -> None:
        self._net = net
        self._steps = timeline.steps.tolist()
        position = {step: k for k, step in enumerate(self._steps)}
        for (table, name), track in timeline.tracks.items():
            if track.table.dtype != bool:
                net[table][name] = net[table][name].astype(float)
            # After the net's own ConstControls, so that the profiles given here win.
            profile = ConstControl(
                net, table, name, track.elements, data_source=_TrackSource(track, position), order=-0.5
            )
            profile.is_of_run = True
        self._controller = EEMController(net, **options)
        self._run = {"run": runpp_3ph} if options.get("unbalanced") else {}
        self._controller._slot_checked = True  # against the whole profiles, which the controller does not see

    @property
    def results(self) -> Results:
        """The slots so far."""
        return self._controller.results

    def run(self, progress: Callable[[int], object]) -> None:
        """Run all steps."""
        OutputWriter(self._net, log_variables=[])
        run_timeseries(
            self._net,
            self._steps,
            continue_on_divergence=True,
            verbose=False,
            check_controllers=False,
            output_writer_fct=lambda *_: progress(1),
            **self._run,
        )
