"""The problem of one slot, and the models that solve it. Everything here sees arrays, never a net."""

from collections.abc import Callable

from pp_eem.dispatch.ac import AcModel
from pp_eem.dispatch.model import Model


def _socp() -> Model:
    from pp_eem.dispatch.convex.socp import SocpModel  # cvxpy is slow to import, and most runs never need it

    return SocpModel()


def _ldf() -> Model:
    from pp_eem.dispatch.convex.ldf import LdfModel

    return LdfModel()


MODELS: dict[str, Callable[[], Model]] = {"ac": AcModel, "socp": _socp, "ldf": _ldf}
"""By the name that the user gives, what makes a new model."""
