"""How results and checks reach their pictures and their HTML, which are made in a higher layer.

They ask the `presenter`. The package connects it when it is imported.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Presenter(Protocol):
    """What `report/notebook.py` provides."""

    def results_html(self, results: Any) -> str:
        """Return the verdict and the main figures of a run."""

    def results_figure(self, results: Any) -> "Figure":
        """Return the overview of a run."""

    def check_html(self, check: Any) -> str:
        """Return the verdict and the tables of a check."""


_load: Callable[[], Presenter]


def connect(load: Callable[[], Presenter]) -> None:
    """Give the function that imports the presenter. It is first called when something is shown."""
    global _load
    _load = load


def presenter() -> Presenter:
    """Return what shows results and checks."""
    return _load()
