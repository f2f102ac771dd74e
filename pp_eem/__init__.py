"""Optimal control of distributed generation in pandapower time series."""

import importlib
import importlib.util
from typing import TYPE_CHECKING

from pp_eem.common import display as _display
from pp_eem.errors import DataError, EEMError, EEMWarning, MeshedNetError, NetError, SettingsError
from pp_eem.version import __version__ as __version__

__all__ = [
    "Costs",
    "DataError",
    "EEMController",
    "EEMError",
    "EEMWarning",
    "Limits",
    "MeshedNetError",
    "Meters",
    "NetError",
    "Prices",
    "Results",
    "Run",
    "SettingsError",
    "Thermal",
    "audit",
    "bus_capacity",
    "check",
    "compare",
    "connection",
    "fit_curves",
    "hindsight",
    "hosting_capacity",
    "networks",
    "profiles",
    "reinforce",
    "remedies",
    "run_study",
    "simulate",
]
_MODULES = {
    "Costs": "settings",
    "EEMController": "controller",
    "Limits": "settings",
    "Meters": "settings",
    "Prices": "settings",
    "Results": "results",
    "Run": "study.runs",
    "Thermal": "settings",
    "audit": "results.audit",
    "bus_capacity": "study.bus_capacity",
    "check": "plugin.check",
    "compare": "study.compare",
    "connection": "study.connection",
    "fit_curves": "study.fit_curves",
    "hindsight": "study.hindsight",
    "hosting_capacity": "study.hosting",
    "reinforce": "study.reinforcement",
    "remedies": "study.remedies",
    "run_study": "study.runner",
    "simulate": "engines.simulate",
}
"""Where each name is found at its first use. To import them takes seconds, which `pp-eem --help` need not wait for."""


def _presenter() -> _display.Presenter:
    from pp_eem.report import notebook

    return notebook


_display.connect(_presenter)

if TYPE_CHECKING:
    from pp_eem import networks, profiles
    from pp_eem import plots as plots
    from pp_eem.controller import EEMController
    from pp_eem.engines.simulate import simulate
    from pp_eem.plugin.check import check
    from pp_eem.results import Results
    from pp_eem.results.audit import audit
    from pp_eem.settings import Costs, Limits, Meters, Prices, Thermal
    from pp_eem.study.bus_capacity import bus_capacity
    from pp_eem.study.compare import compare
    from pp_eem.study.connection import connection
    from pp_eem.study.fit_curves import fit_curves
    from pp_eem.study.hindsight import hindsight
    from pp_eem.study.hosting import hosting_capacity
    from pp_eem.study.reinforcement import reinforce
    from pp_eem.study.remedies import remedies
    from pp_eem.study.runner import run_study
    from pp_eem.study.runs import Run
else:

    def __getattr__(name):
        if name in _MODULES:
            globals()[name] = getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
            return globals()[name]
        if name.isidentifier() and not name.startswith("_") and importlib.util.find_spec(f"{__name__}.{name}"):
            return importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *__all__, "plots"})
