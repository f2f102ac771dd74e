"""Each sgen's output. It has no fixed limit: `FairCurtailment` prices it by the share that was curtailed so far."""

from typing import Any

from pp_eem.dispatch.model import Forms
from pp_eem.grid.site import Site
from pp_eem.limits.kind import Kind, Rows
from pp_eem.settings import Settings

SHARE_TOLERANCE = 1e-3
"""For a plant's share of curtailment."""


class Curtailment(Kind):
    name, table = "curtailment", "sgen"
    sign, exponent, degree = -1.0, 1, 1

    def rows(self, site: Site, forms: Forms, settings: Settings) -> Rows:
        return Rows(site.sgens, forms.output("sgen").times(self.sign))

    def measure(self, true: Any) -> Any:
        return true.p_mw

    def tolerance(self, limit: Any) -> float:
        return 0.0


CURTAILMENT = Curtailment()
