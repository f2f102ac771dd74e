"""A site and its limits, in the form that the schemes and the models take."""

from dataclasses import replace

import numpy as np

from pp_eem.common.arrays import FloatArray, total_by
from pp_eem.dispatch.problem import Grid
from pp_eem.dispatch.quantities import Stack
from pp_eem.grid.site import Site
from pp_eem.operation.bounds import first_known, resolve_bounds
from pp_eem.schemes.base import Envelope
from pp_eem.settings import Settings


class Layout:
    def __init__(self, site: Site, settings: Settings) -> None:
        self.site, self.settings = site, settings
        self.bounds = resolve_bounds(site, settings.limits)
        self.modelled = site.bus_node >= 0
        self.customer_bus, sgen_customer = np.unique(site.sgen_bus, return_inverse=True)
        bus_node = np.maximum(site.bus_node, 0)
        loading_limit = self.bounds.loading[site.end_element] / 100
        limited = loading_limit < np.inf
        self.end_element = site.end_element[limited]
        self.grid = Grid(
            feeder=replace(site.feeder, ends=site.feeder.ends.select(limited)),
            stack=Stack(len(site.buses), len(site.sgens)),
            bus_node=bus_node,
            sgen_node=bus_node[site.sgen_bus],
            sgen_customer=sgen_customer,
            customer_node=bus_node[self.customer_bus],
            loading_limit=loading_limit[limited],
        )
        path_r, path_x = (site.feeder.along_path(np.abs(part))[bus_node] for part in (site.feeder.r, site.feeder.x))
        self._voltage_sensitivity = 2 * np.maximum(path_r, path_x / 10)  # a lossless path still has a price
        self._rating: FloatArray = np.empty(0)

    def rate(self, largest_seen: FloatArray) -> None:
        """Set `envelope`, `q_min` and `q_max`. They move only while an sgen without a rating reaches new highs."""
        rating = first_known(self.bounds.rating, largest_seen)
        if np.array_equal(rating, self._rating):
            return
        self._rating, limits, stack = rating, self.settings.limits, self.grid.stack

        def stacked(band: FloatArray, apparent: FloatArray) -> FloatArray:
            low, high = np.where(self.modelled, band, np.nan) ** 2
            return first_known(stack.fill(high, -low, apparent**2, np.inf), np.inf)

        average, hard = (
            stacked(self.bounds.average, rating),
            stacked(self.bounds.hard, rating * limits.overload),
        )
        excursion, overload = map(self.settings.in_slots, (limits.max_excursion, limits.max_overload_time))
        # Without a hard limit, the cap is that of a limit at 2 pu.
        room = np.subtract(np.where(hard < np.inf, hard, 4.0), average, np.zeros(stack.size), where=average < np.inf)
        sensitivity = stack.fill(self._voltage_sensitivity, self._voltage_sensitivity, 2 * rating, 1.0)
        cap_slots = stack.fill(excursion, excursion, overload, 0.0)
        half_band = np.minimum(average[stack.high] + average[stack.low], 1.0) / 2
        max_tightening = stack.fill(half_band, half_band, 0.0, 0.0)
        self.envelope = Envelope(stack, average, hard, room * cap_slots, cap_slots, sensitivity, max_tightening)

        reach = rating * (limits.overload if limits.q_max is None else limits.q_max)
        net_min, net_max = (self.site.columns["sgen", name] for name in ("min_q_mvar", "max_q_mvar"))
        self.q_min, self.q_max = (
            np.clip(first_known(q, side), -reach, reach) for q, side in ((net_min, -reach), (net_max, reach))
        )

    def by_node(self, by_bus: FloatArray) -> FloatArray:
        return total_by(self.grid.bus_node, by_bus * self.modelled, self.grid.feeder.size)

    def by_customer(self, by_sgen: FloatArray) -> FloatArray:
        return total_by(self.grid.sgen_customer, by_sgen, len(self.customer_bus))
