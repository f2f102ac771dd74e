"""The limited quantities. Each kind is a module, which writes its rows of one table, measures them and names them."""

from pp_eem.dispatch.model import Forms
from pp_eem.grid.site import Site
from pp_eem.limits.curtailment import CURTAILMENT
from pp_eem.limits.exchange import EXCHANGES
from pp_eem.limits.inverter import INVERTER, STORAGE_INVERTER
from pp_eem.limits.kind import Kind
from pp_eem.limits.loading import LOADINGS
from pp_eem.limits.switching import SWITCHINGS
from pp_eem.limits.table import LimitTable
from pp_eem.limits.temperature import AGEING, HOT_SPOT, TOP_OIL
from pp_eem.limits.voltage import VOLTAGES
from pp_eem.settings import Settings

KINDS: dict[str, Kind] = {
    kind.name: kind
    for kind in (
        *VOLTAGES,
        INVERTER,
        CURTAILMENT,
        *LOADINGS,
        *EXCHANGES,
        HOT_SPOT,
        TOP_OIL,
        AGEING,
        *SWITCHINGS,
        STORAGE_INVERTER,
    )
}


def limit_table(site: Site, forms: Forms, settings: Settings) -> LimitTable:
    parts = {kind: kind.rows(site, forms, settings) for kind in KINDS.values()}
    return LimitTable({kind: rows for kind, rows in parts.items() if rows is not None}, forms.first_inverter)
