"""The first run after an install compiles the solver. That is done before any progress bar starts, and said once.

numba compiles a kernel at its first call, and some are first called only when a limit binds. So a few slots of a tiny
net call them all. A kernel that those do not reach is announced in the same way, when a run meets it.
"""

import sys
import threading
from collections.abc import Callable
from typing import Any

import pandapower as pp
from numba.core import event
from pandapower.auxiliary import pandapowerNet
from tqdm import tqdm

from pp_eem.common import interrupts
from pp_eem.common.jit import compiled
from pp_eem.settings import Limits

COMPILING = "pp_eem: compiling the solver. This can take a minute."
STORED = "Later runs start without it."
NOT_STORED = "No folder can store the result, so each process repeats it. Name one in the variable NUMBA_CACHE_DIR."
TRIAL_MW = (1.0, 6.0, 6.0, 14.0, 0.0)
"""The tiny net's plant in each slot: within all limits, at the voltage limit, and above its rating."""

ControllerClass = Callable[..., object]
"""`EEMController`, whose module imports this one."""


@compiled
def _trees_are_compiled() -> None:
    """Do nothing. numba stores and discards it as it does the solver, so it tells whether that is stored."""


@compiled
def _meshes_are_compiled() -> None:
    """The same for the further kernels of a net with loops."""


class _NotStored(Exception):
    """numba was about to compile a marker."""


class _Compiler(event.Listener):
    """What this process knows of compiling. numba tells it of each kernel that it cannot load."""

    def __init__(self) -> None:
        self.is_worker = False
        self._has_spoken = False
        self._ready: set[Callable[[], None]] = set()
        self._asked: Callable[[], None] | None = None
        self._lock = threading.RLock()

    def on_start(self, started: event.Event) -> None:
        """Announce the first of our kernels."""
        kernel = started.data["dispatcher"]
        if kernel is self._asked:
            raise _NotStored
        is_marker = kernel in (_trees_are_compiled, _meshes_are_compiled)
        is_ours = str(kernel.py_func.__module__).startswith("pp_eem.")
        if is_ours and not is_marker and not self._has_spoken and not self.is_worker:
            self._has_spoken = True
            _announce()

    def on_end(self, ended: event.Event) -> None:
        """Do nothing."""

    def prepare(self, marker: Callable[[], None], rehearse: Callable[[], None]) -> None:
        """Call `rehearse` unless the marker is stored. It is stored afterwards, so Ctrl-C leaves no false one."""
        with self._lock:
            if self.is_worker or marker in self._ready:
                return
            self._ready.add(marker)  # the rehearsal's own controller comes here too
            try:
                if not self._is_stored(marker):
                    rehearse()
                    marker()
            except BaseException:
                self._ready.remove(marker)
                raise

    def _is_stored(self, marker: Callable[[], None]) -> bool:
        self._asked = marker
        try:
            marker()
        except _NotStored:
            return False
        finally:
            self._asked = None
        return True


_compiler = _Compiler()
event.register("numba:compile", _compiler)


def compile_solver(controller_class: ControllerClass, with_meshes: bool = False) -> None:
    """Compile what a run needs, unless it is stored already."""
    _compiler.prepare(_trees_are_compiled, lambda: _rehearse(controller_class, is_meshed=False))
    if with_meshes:
        _compiler.prepare(_meshes_are_compiled, lambda: _rehearse(controller_class, is_meshed=True))


def become_worker() -> None:
    """From here on, this process compiles only what its runs meet, and says nothing. Its parent speaks for it."""
    _compiler.is_worker = True


def _announce() -> None:
    marker: Any = _trees_are_compiled
    outlook = NOT_STORED if marker.stats.cache_path is None else STORED
    if sys.stderr is not None:  # a program without a console has none
        tqdm.write(f"{COMPILING} {outlook}", file=sys.stderr)


@interrupts.never_held()
def _rehearse(controller_class: ControllerClass, is_meshed: bool) -> None:
    net = _tiny_net(is_meshed)
    controller_class(net, limits=Limits(q_max=0.1))
    for available_mw in TRIAL_MW:
        net.sgen["p_mw"] = available_mw
        pp.runpp(net, run_control=True)


def _tiny_net(is_meshed: bool) -> pandapowerNet:
    """Return a synthetic 20 kV feeder of three buses, with a plant at its end."""
    net = pp.create_empty_network(add_stdtypes=False)
    slack, middle, end = pp.create_buses(net, 3, vn_kv=20.0)
    pp.create_ext_grid(net, slack)
    lengths_km = {(slack, middle): 8.0, (middle, end): 8.0}
    if is_meshed:
        lengths_km[slack, end] = 60.0
    for buses, length_km in lengths_km.items():
        pp.create_line_from_parameters(
            net, *buses, length_km, r_ohm_per_km=0.4, x_ohm_per_km=0.3, c_nf_per_km=10.0, max_i_ka=0.4
        )
    pp.create_load(net, middle, p_mw=0.3)
    pp.create_sgen(net, end, p_mw=0.0, sn_mva=7.0)
    return net
