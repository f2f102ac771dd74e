"""The tables of `Results` in some slots, from which the limits are measured."""

from collections.abc import Iterable
from typing import NamedTuple

from pp_eem.common.arrays import FloatArray
from pp_eem.common.layout import Layout
from pp_eem.grid.measurement import Measurement
from pp_eem.limits.kind import Kind


class SlotTables(NamedTuple):
    """Some slots' rows of the tables, by name."""

    tables: dict[str, FloatArray]
    rated: Layout

    def values(self, name: str, part: str = "") -> FloatArray:
        """See `Logged`."""
        return self.tables[name][:, self.rated.of[part]] if part else self.tables[name]


def grid_tables(true: Measurement, kinds: Iterable[Kind]) -> dict[str, FloatArray]:
    """Return the rows of the grid's own tables, and of those that these kinds read from pandapower's results."""
    tables = {"vm_pu": true.vm_pu, "loading_percent": true.loading_percent, "p_ext_grid_mw": true.p_ext_grid_mw}
    for kind in kinds:
        if kind.result_column:
            tables[kind.log] = kind.read(true)
    return tables
