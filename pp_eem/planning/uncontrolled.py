"""A net in which everything follows its profile, and how far each of its limits is then passed."""

from collections.abc import Iterator

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_eem.common import interrupts
from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.dispatch.ac import AcModel
from pp_eem.engines.array_grid import ArrayGrid
from pp_eem.engines.fast import static_fleet
from pp_eem.engines.timeline import Timeline
from pp_eem.errors import DataError, NetError
from pp_eem.grid.inputs import Inputs, read_inputs
from pp_eem.grid.site import Site
from pp_eem.grid.survey import read_site
from pp_eem.limits import GRID_KINDS
from pp_eem.limits.measured import SlotTables, grid_tables
from pp_eem.operation.faults import describe_gaps
from pp_eem.operation.manager import Manager
from pp_eem.results.cause import Cause
from pp_eem.settings import Limits, Settings

PART_VALUES = 2**17
"""So many buses times slots are worked on at once."""
MARGIN = 1e-3
"""In tolerances. An answer stays this far inside each limit, so that `runpp`'s rounding cannot put it outside."""


class Uncontrolled:
    """Its rows are the limits of buses, branches and ext_grids. Each holds in every slot, also an average one.

    Attributes:
        site: It has no inverters, so the plants' power is part of the demand.
        causes: What each row limits.
        row_node: The feeder's node at which each row is measured.
    """

    def __init__(self, net: pandapowerNet, timeline: Timeline, limits: Limits) -> None:
        settings = Settings(scheme="none", limits=limits)
        _require_static(net, timeline, settings)
        self.net = net
        self.steps = timeline.steps
        self.site = read_site(net)
        self.causes: list[Cause] = []
        self._timeline = timeline
        self._limited = {}
        """By kind, the elements that have a row."""
        forms = AcModel().forms(self.site)
        nodes, bounds, tolerances = [], [], []
        for kind in GRID_KINDS:
            rows = kind.rows(self.site, forms, settings)
            if rows is None:
                continue
            tightest = np.fmin(kind.sign * rows.average, kind.sign * rows.hard)
            modelled, first_form = np.unique(rows.coefficients.quantity, return_index=True)
            has_limit = np.isfinite(tightest[modelled])
            limited = self._limited[kind] = modelled[has_limit]
            self.causes += [Cause(kind.name, kind.table, label) for label in rows.elements[limited].tolist()]
            nodes.append(rows.coefficients.block[first_form[has_limit]])
            bounds.append(kind.sign * tightest[limited])
            tolerances.append(np.broadcast_to(kind.sign * kind.tolerance(bounds[-1]), len(limited)))
        self.row_node: IntArray = np.concatenate(nodes)
        self._bound = np.concatenate(bounds)
        self._signed_tolerance = np.concatenate(tolerances)

    def inputs(self, slots: IntArray) -> Inputs:
        """Return those at these positions of the run, or raise at a gap."""
        inputs = read_inputs(self.site, self._timeline.columns(slots), len(slots))
        if len(gaps := np.flatnonzero(~inputs.finite)):
            what = "; ".join(describe_gaps(self.site, inputs.at(gaps[0])))
            raise DataError(f"nothing can be judged, because at step {self.steps[slots[gaps[0]]]} {what}.")
        return inputs

    def parts(self, slots: IntArray | None = None) -> Iterator[tuple[IntArray, Inputs]]:
        """Yield these positions of the run, by default all, a few at a time and with their inputs."""
        slots = np.arange(len(self.steps)) if slots is None else slots
        length = max(PART_VALUES // len(self.site.buses), 1)
        for start in range(0, len(slots), length):
            part = slots[start : start + length]
            yield part, self.inputs(part)

    def excess(self, inputs: Inputs, site: Site | None = None) -> FloatArray:
        """Return how far each slot passes each row, in the row's tolerances. Without a solution, that is `inf`.

        `site` may have other admittances and ratings than its own.
        """
        interrupts.release()
        site = site or self.site
        no_inverters = np.empty((len(inputs.v_root), 0))
        true = ArrayGrid(site).run(inputs, site.positions, no_inverters, no_inverters)
        tables = SlotTables(grid_tables(true, self._limited), site.rated)
        excess = np.hstack([kind.measure(tables).take(limited, axis=1) for kind, limited in self._limited.items()])
        excess -= self._bound
        excess /= self._signed_tolerance
        excess[np.isnan(true.loss_mw)] = np.inf
        return excess


def _require_static(net: pandapowerNet, timeline: Timeline, settings: Settings) -> None:
    manager = Manager(settings)
    manager.is_silent = True
    site = static_fleet(net, timeline, manager, "this study", "It needs a net that the fast engine takes.").site
    if site.power_flow_fault:
        raise NetError(f"{site.power_flow_fault}.")
    if site.limited[site.bus_node >= 0].sum() == 0:
        raise NetError("no bus is connected to a slack. Add an ext_grid, or close the switches to it.")
