"""A slot is *free* if its optimum curtails nothing, and no limit is in its way.

The problem of `problem.py` is then to find the reactive power with the least losses. Free slots do not depend on each
other, so a model may solve many of them in one call.
"""

from typing import NamedTuple

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.capability import Capability
from pp_eem.dispatch.quantities import Quantities
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.site import Site


class FreeSlots(NamedTuple):
    """Slots that may be free."""

    site: Site
    inputs: Inputs
    capability: Capability
    """Of the inverters in the first slot, then in the second, and so on."""
    margin: FloatArray
    """By slot: what a MWh of surplus earns, in units of the price of losses. It is positive."""
    quantities: Quantities
    ceiling: FloatArray
    """By quantity: the most that it may be in a free slot."""
