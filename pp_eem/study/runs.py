"""One run of a study: what it is made of, and how it is carried out."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.choices import LOCAL_CURVES
from pp_eem.common import interrupts
from pp_eem.data.simbench_grids import (
    YEAR,
    enable_taps,
    flexible_loads,
    reused_simbench_net,
    scaled_profiles,
    split_storages,
)
from pp_eem.engines.simulate import simulate
from pp_eem.engines.timeline import Profiles, Timeline, TimeSteps
from pp_eem.errors import EEMWarning, SettingsError, listed
from pp_eem.results import Results, with_settings
from pp_eem.settings import LOOP_OPTIONS, Settings
from pp_eem.settings.elements import DEVICE_ARGUMENTS
from pp_eem.study.hindsight import best_schedule, hindsight, warn_of_shortfall
from pp_eem.study.volt_var import local_curves, volt_var

HINDSIGHT_MODELS = ("socp", "ac")
"""The models that can solve all slots at once."""


@dataclass(frozen=True, eq=False)
class Run:
    """The arguments of one `simulate`.

    Attributes:
        net: A net, or a SimBench code, which the worker loads with its profiles.
        profiles: None for a SimBench code.
        time_steps: Default: all.
        options: Keywords of `simulate`. The scheme may also be "volt-var", "local-curves", "hindsight",
            "foresight" or "true-model".
    """

    net: pandapowerNet | str
    profiles: Profiles | None = None
    time_steps: TimeSteps = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # A run is read more than once, which would use up an iterator.
        if isinstance(self.time_steps, Iterator):
            object.__setattr__(self, "time_steps", list(self.time_steps))
        if isinstance(self.options, Mapping) and isinstance(self.options.get("sgens"), Iterator):
            object.__setattr__(self, "options", {**self.options, "sgens": list(self.options["sgens"])})


def rebuilt(run: Run, change: Callable[[pandapowerNet], pandapowerNet]) -> Run:
    """Return the run after this change to the grid. The operator knows of it, so it is made in `known_net` too."""
    options = dict(run.options)
    if options.get("known_net") is not None:
        options["known_net"] = change(options["known_net"])
    return replace(run, net=change(run.net), options=options)


@dataclass(frozen=True, eq=False)
class Task(Run):
    """Other work on the inputs of a run: `function(run, *arguments)`. It returns what an archive can hold."""

    function: Callable[..., Any] = print
    arguments: tuple[Any, ...] = ()

    @classmethod
    def on(cls, run: Run, function: Callable[..., Any], *arguments: Any) -> "Task":
        """Return the task on this run."""
        return cls(run.net, run.profiles, run.time_steps, run.options, function, arguments)


def carry_out(run: Run, progress: bool = False) -> Any:
    """Return the `Results` of a run, or what a task finds. `progress` shows a bar."""
    if isinstance(run, Task):
        with interrupts.held():
            return run.function(run, *run.arguments)
    net = run.net
    profiles = run.profiles or {}
    steps = run.time_steps
    options = dict(run.options)
    if isinstance(net, str):
        net = reused_simbench_net(net)
        if Settings(taps=options.get("taps")).taps:
            enable_taps(net)
        if Settings(storages=options.get("storages")).storages:
            split_storages(net)
        if Settings(loads=options.get("loads")).loads == "all":
            options["loads"] = flexible_loads(net) or "all"
        steps = pd.RangeIndex(len(YEAR)) if steps is None else Timeline(net, {}, steps).steps
        profiles = {**scaled_profiles(net, range(steps.min(), steps.max() + 1)), **profiles}
    function: Callable[..., Results] = BASELINES.get(str(options.get("scheme")), simulate)
    return function(net, profiles, steps, progress=progress, **options)


def _hindsight(net: pandapowerNet, profiles: Profiles, steps: TimeSteps, progress: bool, **options: Any) -> Results:
    """Return the best schedule, with a note of the devices that it lacks and the other runs have."""
    if options.pop("unbalanced", False):
        raise SettingsError("hindsight is found only on balanced nets. Leave out unbalanced=.")
    taken = _hindsight_options(options)
    lacks = [name for name in DEVICE_ARGUMENTS.values() if name not in taken and _is_set(name, options.get(name))]
    results = best_schedule(net, profiles, steps, **taken)
    warn_of_shortfall(results, of_bound=not lacks)  # it would be a bound only for runs without those devices
    if not lacks:
        return results
    results = with_settings(results, lacks=listed(lacks))
    return with_settings(results, lower_bound=False) if "lower_bound" in results.settings else results


def _is_set(argument: str, given: Any) -> bool:
    """Return whether this value of a device's argument chooses any element."""
    return bool(getattr(Settings(**{argument: given}), argument))


def _foresight(net: pandapowerNet, profiles: Profiles, steps: TimeSteps, **options: Any) -> Results:
    """Run the ergodic scheme as if it knew each slot, whatever forecast the others have."""
    results = simulate(net, profiles, steps, **{**options, "scheme": "ergodic", "forecast": "perfect"})
    return with_settings(results, scheme=options["scheme"])


def _true_model(net: pandapowerNet, profiles: Profiles, steps: TimeSteps, **options: Any) -> Results:
    """Run the ergodic scheme as if it knew the true net, whatever the others know."""
    knowing: dict[str, Any] = {"scheme": "ergodic", "known_net": None, "meters": None}
    results = simulate(net, profiles, steps, **{**options, **knowing})
    return with_settings(results, scheme=options["scheme"])


BASELINES: dict[str, Callable[..., Results]] = {
    "volt-var": volt_var,
    LOCAL_CURVES: local_curves,
    "hindsight": _hindsight,
    "foresight": _foresight,
    "true-model": _true_model,
}
"""What a study can run beside the controller's schemes. Each is called as `simulate` is."""


def _hindsight_options(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that hindsight can honour. A warning names the others."""
    # These say how a controller is run and what it knows, and change nothing in a schedule.
    given = {
        key: value for key, value in options.items() if key not in ("scheme", "known_net", "meters", *LOOP_OPTIONS)
    }
    accepted = inspect.signature(hindsight).parameters
    defaults = inspect.signature(Settings).parameters
    if unknown := [key for key in given if key not in accepted and key not in defaults]:
        raise SettingsError(f"hindsight has no option {listed(map(repr, unknown))}. Correct it, or leave it out.")
    taken = {key: value for key, value in given.items() if key in accepted}
    ignored = {
        key: value for key, value in given.items() if key not in taken and repr(value) != repr(defaults[key].default)
    }
    if Settings(model=taken.get("model", "socp")).model not in HINDSIGHT_MODELS:
        ignored["model"] = taken.pop("model")
    if ignored:
        warnings.warn(
            f"Hindsight ignores {listed(f'{key}={value!r}' for key, value in ignored.items())}. It solves all slots "
            f"at once, with everything known in advance and model={taken.get('model', 'socp')!r}.",
            EEMWarning,
            stacklevel=2,
        )
    return taken
