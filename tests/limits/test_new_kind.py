"""A kind of limit is one class, which no model and no scheme knows. This one limits the reactive power at the slack."""

import numpy as np
import pytest

from pp_eem import Limits, limits, simulate
from pp_eem.limits.kind import GridKind, Rows
from tests.support.cases import chain, replay, sun


class ReactiveImport(GridKind):
    name, table, log = "reactive_import", "ext_grid", "p_ext_grid_mw"
    exponent, weight, degree, corrected = 1, 1.0, 1, True

    def rows(self, site, forms, settings):
        return Rows(site.ext_grids, forms.reactive_import(np.array([0])).coefficients, hard=0.8)

    def measure(self, true):
        return true.values(self.log) * np.nan  # the test measures it with runpp

    def tolerance(self, limit):
        return 1e-4


@pytest.mark.parametrize("model", ["ac", "socp", "ldf"])
def test_every_model_holds_a_new_kind_on_the_ac_power_flow(model, monkeypatch):
    monkeypatch.setattr("pp_eem.devices.fleet.GRID_KINDS", [*limits.GRID_KINDS, ReactiveImport()])
    net, profiles = chain(), sun([5])
    net.line.x_ohm_per_km = 0.05
    results = simulate(net, profiles, model=model, scheme="deterministic", limits=Limits(), engine="fast")
    assert replay(net, profiles, results, 0).res_ext_grid.q_mvar[0] == pytest.approx(0.8, abs=1e-4)
    assert results.duals["reactive_import", 0][0] > 0
