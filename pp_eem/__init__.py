"""Optimal control of distributed generation in pandapower time series."""

from pp_eem import networks, profiles
from pp_eem.controller import EEMController
from pp_eem.engines.simulate import simulate
from pp_eem.errors import DataError, EEMError, EEMWarning, MeshedNetError, NetError, SettingsError
from pp_eem.plugin.check import check
from pp_eem.results import Results
from pp_eem.results.audit import audit
from pp_eem.settings import Limits, Prices, Thermal
from pp_eem.study.compare import compare
from pp_eem.study.hindsight import hindsight
from pp_eem.study.runner import run_study
from pp_eem.study.runs import Run
from pp_eem.version import __version__ as __version__

__all__ = [
    "DataError",
    "EEMController",
    "EEMError",
    "EEMWarning",
    "Limits",
    "MeshedNetError",
    "NetError",
    "Prices",
    "Results",
    "Run",
    "SettingsError",
    "Thermal",
    "audit",
    "check",
    "compare",
    "hindsight",
    "networks",
    "profiles",
    "run_study",
    "simulate",
]
