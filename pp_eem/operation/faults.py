"""Name what is wrong with a slot's inputs."""

from collections.abc import Sequence

from pandapower.auxiliary import pandapowerNet

from pp_eem.errors import named
from pp_eem.grid.inputs import Columns, Inputs, find_gaps
from pp_eem.grid.site import Site


def describe_fault(net: pandapowerNet, site: Site, column: Columns, inputs: Inputs, missing: Sequence[str] = ()) -> str:
    """The fault and its remedy; empty if the slot can be solved."""
    faults = list(missing)
    if not inputs.finite:
        gaps = [
            f"{name} of {named(table, net[table].index[rows])} is not a number; fill the gap in its profile"
            for table, name, rows in find_gaps(site, column)
        ]
        faults += gaps or ["the power of a motor is not a number; correct its efficiency_percent and cos_phi"]
    return "; ".join(faults)
