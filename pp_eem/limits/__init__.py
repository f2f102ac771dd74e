"""The table of limits, and the kinds that belong to the grid. A device brings its own."""

from pp_eem.limits.exchange import EXCHANGES
from pp_eem.limits.kind import GridKind
from pp_eem.limits.loading import LOADINGS
from pp_eem.limits.unbalance import UNBALANCE
from pp_eem.limits.voltage import VOLTAGES

GRID_KINDS: list[GridKind] = [*VOLTAGES, *LOADINGS, *EXCHANGES, UNBALANCE]
