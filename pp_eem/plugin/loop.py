"""The hooks that pandapower's control loop lacks, added by wrapping its functions.

The wrappers keep the loop's order, results and exceptions. They do nothing for a net without an `EEMController`.
"""

import copy
import functools
import importlib
import threading
import types
import weakref
from collections.abc import Callable, Iterable, Iterator
from importlib import metadata
from typing import Any

from pandapower.auxiliary import pandapowerNet

from pp_eem.common import interrupts
from pp_eem.errors import EEMError, listed
from pp_eem.plugin.ownership import is_eem_controller, is_profile
from pp_eem.plugin.slot import OpenSlot
from pp_eem.version import __version__

TESTED_VERSION = "3.5.6"
"""The newest pandapower whose loop is known to have all that is wrapped here."""
CALLED_BY_USERS = "run_time_step"
"""A script with its own loop imports it before the first controller is made."""

Function = Callable[..., Any]
Level = Iterable[tuple[Any, Any]]
"""Each controller with its net."""


class _Thread(threading.local):
    def __init__(self) -> None:
        self.slots: weakref.WeakSet[OpenSlot] = weakref.WeakSet()


_thread = _Thread()
_lock = threading.Lock()


def follow(slot: OpenSlot) -> OpenSlot:
    """Tell this slot of every other controller's turn, also of those that are not in `net.controller`."""
    _thread.slots.add(slot)
    return slot


def install() -> None:
    """Wrap pandapower's functions, once. If this version lacks one of them, none is wrapped."""
    with _lock:
        _install_once()


@functools.cache
def _install_once() -> None:
    wrappers = _wrappers()
    if lacking := [f"{module}.{name}" for module, name in wrappers if not _exists(module, name)]:
        raise EEMError(
            f"pandapower {metadata.version('pandapower')} has no {listed(lacking, len(lacking))}, which pp_eem "
            f"{__version__} needs in the control loop. Upgrade pp_eem, or install pandapower {TESTED_VERSION}."
        )
    for (module_name, name), wraps in wrappers.items():
        module = importlib.import_module(module_name)
        for wrap in wraps:
            function = getattr(module, name)
            if name == CALLED_BY_USERS and function.__closure__ is None:
                _wrap_in_place(function, wrap)
            else:
                setattr(module, name, functools.wraps(function)(wrap(function)))


def _wrap_in_place(function: Any, wrap: Callable[[Function], Function]) -> None:
    """Make this very function call its wrapper, so that the names under which it was imported earlier do so too."""
    original = types.FunctionType(
        function.__code__, function.__globals__, function.__name__, function.__defaults__, function.__closure__
    )
    original.__kwdefaults__ = function.__kwdefaults__

    def forward(*args: Any, _wrapper: Function, **kwargs: Any) -> Any:
        return _wrapper(*args, **kwargs)

    function.__code__ = forward.__code__
    function.__defaults__ = None
    function.__kwdefaults__ = {"_wrapper": wrap(original)}
    function.__wrapped__ = original


def _wrappers() -> dict[tuple[str, str], list[Callable[[Function], Function]]]:
    """Return, by module and name, what wraps each of pandapower's functions, from the inside out."""
    control = "pandapower.control.run_control"
    series = "pandapower.timeseries.run_time_series"
    return {
        (series, "init_time_steps"): [_without_our_controllers],
        (series, "run_time_step"): [_reporting_errors, _with_ctrl_c_held],
        (series, "control_time_step"): [_levels_in_turns, _ours_first],
        (series, "finalize_step"): [_levels_in_turns],
        (control, "control_initialization"): [_levels_in_turns, _reporting_errors],
        (control, "net_initialization"): [_reporting_errors],
        (control, "control_implementation"): [_reporting_errors],
        (control, "control_finalization"): [_levels_in_turns, _reporting_errors],
        (control, "_reset_convergence"): [_level_in_turns],
        (control, "_control_step"): [functools.partial(_level_in_turns, adjusting=True)],
        (control, "_control_repair"): [_level_in_turns],
        ("pandapower.run", "_powerflow"): [_with_setpoints],
        ("pandapower.run", "_recycled_powerflow"): [_with_setpoints],
    }


def _exists(module: str, name: str) -> bool:
    try:
        return callable(getattr(importlib.import_module(module), name, None))
    except ImportError:
        return False


def _waiting() -> list[OpenSlot]:
    """The open slots, but not those of an outer loop whose controller is running this one."""
    return [slot for slot in _thread.slots if not slot.closed and not slot.in_turn]


def _turns(level: Level, adjusting: bool = False) -> Iterator[tuple[Any, Any]]:
    """The level's controllers. While the loop calls one that is not ours, the net holds the user's values."""
    hidden: list[OpenSlot] = []
    for pair in level:
        controller = pair[0]
        if is_profile(controller):
            yield pair
        elif is_eem_controller(controller):
            while hidden:
                hidden.pop().overlay.show()
            yield pair
        else:
            hidden = _waiting()
            for slot in hidden:
                slot.begin_turn()
            yield pair
            for slot in hidden:
                slot.end_turn(controller, adjusting)
    for slot in hidden:
        slot.overlay.show()


def _level_in_turns(function: Function, adjusting: bool = False) -> Function:
    return lambda levelorder, *args, **kwargs: function(_turns(levelorder, adjusting), *args, **kwargs)


def _levels_in_turns(function: Function) -> Function:
    return lambda controller_order, *args, **kwargs: function(map(_turns, controller_order), *args, **kwargs)


def _ours_first(control_time_step: Function) -> Function:
    """Open the slots before any other controller writes for this step."""

    def wrapper(controller_order: list[Level], time_step: Any) -> Any:
        for level in controller_order:
            for controller, net in level:
                if is_eem_controller(controller):
                    controller.time_step(net, time_step)
        return control_time_step(controller_order, time_step)

    return wrapper


def _with_setpoints(power_flow: Function) -> Function:
    """A power flow that another controller runs in its turn is to see the grid as it is."""

    def wrapper(net: pandapowerNet, *args: Any, **kwargs: Any) -> Any:
        slots = [slot for slot in _thread.slots if slot.in_turn and slot.net is net]
        for slot in slots:
            slot.overlay.show()
        try:
            return power_flow(net, *args, **kwargs)
        finally:
            for slot in slots:
                slot.hide_setpoints()

    return wrapper


def _reporting_errors(function: Function) -> Function:
    """pandapower documents `restore_init_state` for this, but never calls it.

    Without it, Ctrl-C would leave curtailed setpoints where the user's available power was.
    """

    def wrapper(*args: Any, **kwargs: Any) -> Any:
        try:
            return function(*args, **kwargs)
        except BaseException as error:
            first = args[0] if args else kwargs.get("net")  # a net, or the levels
            nets = [net for level in first for _, net in level] if isinstance(first, list) else [first]
            for net in (net for net in nets if isinstance(net, pandapowerNet)):
                for controller in filter(is_eem_controller, net.controller["object"]):
                    controller._abort(error)
            raise

    return wrapper


def _with_ctrl_c_held(run_time_step: Function) -> Function:
    """pandapower's own kernels cannot take an interrupt either."""

    def wrapper(net: pandapowerNet, *args: Any, **kwargs: Any) -> Any:
        if not any(map(is_eem_controller, net.controller["object"].values)):
            return run_time_step(net, *args, **kwargs)
        with interrupts.held():
            return run_time_step(net, *args, **kwargs)

    return wrapper


def _without_our_controllers(init_time_steps: Function) -> Function:
    """Given no time steps, pandapower asks the data source of controller 0. That should be the user's first."""

    def wrapper(net: pandapowerNet, *args: Any, **kwargs: Any) -> Any:
        table = net.get("controller")
        if table is not None and 0 in table.index and is_eem_controller(table["object"].at[0]):
            others = table[[not is_eem_controller(controller) for controller in table["object"]]]
            if len(others):
                net = copy.copy(net)
                net["controller"] = others.reset_index(drop=True)
        return init_time_steps(net, *args, **kwargs)

    return wrapper
