"""Run a net through its profiles under control."""

from collections.abc import Callable
from typing import Any, Protocol

from pandapower.auxiliary import pandapowerNet

from pp_eem.common import interrupts, validation
from pp_eem.engines.fast import FastEngine
from pp_eem.engines.progress import bar_for
from pp_eem.engines.timeline import Profiles, Timeline, TimeSteps, working_copy
from pp_eem.engines.timeseries import PandapowerEngine
from pp_eem.results import Results


class Engine(Protocol):
    """It carries out one run."""

    @property
    def results(self) -> Results:
        """The slots so far."""

    def run(self, progress: Callable[[int], object]) -> None:
        """Run all steps, and tell `progress` how many more are done."""


EngineMaker = Callable[[pandapowerNet, Timeline, dict[str, Any]], Engine]
ENGINES: dict[str, EngineMaker] = {
    "pandapower": PandapowerEngine,
    "fast": FastEngine,
}


def simulate(
    net: pandapowerNet,
    profiles: Profiles,
    time_steps: TimeSteps = None,
    *,
    engine: str = "pandapower",
    progress: bool = False,
    **controller_options: Any,
) -> Results:
    """Run an `EEMController` over the profiles, on a copy of the net.

    A step that diverges is logged and the run goes on. An exception that ends the run, Ctrl-C too, carries the
    slots so far as its attribute `results`.

    Args:
        net: It stays unchanged.
        profiles: `{("sgen", "p_mw"): DataFrame, ...}`, with rows by time step and columns by element index.
        time_steps: Default: all rows.
        engine: "pandapower" is `run_timeseries`. "fast" puts our own AC sweep in place of pandapower's loop, and
            checks a sample of slots against `runpp`.
        progress: Show a progress bar on stderr.
        **controller_options: The arguments of `EEMController`.

    Example:
        >>> from pp_eem.networks import sce56
        >>> from pp_eem.profiles import gaussian_profiles
        >>> net = sce56()
        >>> results = simulate(net, gaussian_profiles(net, slots=2), engine="fast")
        >>> results.summary().hard_limits_held
        True
    """
    validation.pandapower_net(net)
    validation.one_of("engine", engine, ENGINES)
    net = working_copy(net)
    timeline = Timeline(net, profiles, time_steps)
    controller_options["slot"] = timeline.slot(controller_options.get("slot"))
    with interrupts.held():
        runner = ENGINES[engine](net, timeline, controller_options)
    return run_to_end(runner, len(timeline.steps), controller_options.get("scheme", "ergodic"), progress)


def run_to_end(runner: Any, slots: int, scheme: str, progress: bool) -> Results:
    """Return the results of one of the `ENGINES`. An error carries those so far."""
    try:
        with bar_for(scheme, progress) as bar, interrupts.held():

            def after_slots(done: int) -> None:
                bar.advance(done)
                interrupts.release()

            bar.start(slots, "slot")
            runner.run(after_slots)
    except BaseException as error:
        error.results = runner.results  # type: ignore[attr-defined]
        raise
    return runner.results
