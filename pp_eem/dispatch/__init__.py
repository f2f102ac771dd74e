"""The problem of one slot, and the models that solve it. Everything here sees arrays, never a net."""

from collections.abc import Callable

from pp_eem.dispatch.ac import AcModel
from pp_eem.dispatch.ldf import LdfModel
from pp_eem.dispatch.problem import Model
from pp_eem.dispatch.socp import SocpModel

MODELS: dict[str, Callable[[], Model]] = {"ac": AcModel, "socp": SocpModel, "ldf": LdfModel}
