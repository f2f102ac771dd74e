"""Name what is wrong with the inputs of some slots."""

from collections.abc import Callable, Hashable

import numpy as np

from pp_eem.devices.stretch import Stretch
from pp_eem.errors import named
from pp_eem.grid.inputs import Inputs, find_gaps
from pp_eem.grid.site import Site


def find_faults(site: Site, stretch: Stretch, missing: Callable[[Hashable], list[str]]) -> dict[int, str]:
    """Return, for each slot that cannot be solved, why not and the remedy. `missing` says what settings lack."""
    has_inputs = stretch.inputs.finite.tolist()
    has_prices = np.isfinite(stretch.grid_price + stretch.feed_in_price).tolist()
    found = {}
    for slot, step in enumerate(stretch.steps):
        faults = [] if has_prices[slot] else _missing_prices(stretch, slot)
        faults += missing(step)
        if not has_inputs[slot]:
            faults += describe_gaps(site, stretch.inputs.at(slot))
        if faults:
            found[slot] = "; ".join(faults)
    return found


def _missing_prices(stretch: Stretch, slot: int) -> list[str]:
    zone = ", with a time zone" if getattr(stretch.steps[slot], "tzinfo", None) else ""
    prices = {"grid": stretch.grid_price[slot], "feed_in": stretch.feed_in_price[slot]}
    return [
        f"the {name} price is missing; give its Series a value for each time step{zone}"
        for name, price in prices.items()
        if not np.isfinite(price)
    ]


def describe_gaps(site: Site, inputs: Inputs) -> list[str]:
    """Name the gaps in one slot's inputs that are not `finite`, each with the remedy."""
    gaps = [
        f"{name} of {named(table, site.labels(table)[rows])} is not a number; fill the gap in its profile"
        for table, name, rows in find_gaps(site, inputs.columns)
    ]
    return gaps or ["the power of a motor is not a number; correct its efficiency_percent and cos_phi"]
