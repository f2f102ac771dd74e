"""A site at other positions of its tap changers and shunts, each read by pandapower's own conversion."""

import copy
import functools
from dataclasses import replace

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_eem.grid.changers import POSITION_COLUMNS, write_positions
from pp_eem.grid.site import Positions, Site, read_site

MOST_KEPT = 200


def movable(net: pandapowerNet, site: Site) -> Site:
    """`site` with its `moved`. That reads `net`, which is right for as long as the site itself is."""

    @functools.lru_cache(MOST_KEPT)
    def moved(positions: Positions) -> Site:
        if positions == site.positions:
            return replace(site, moved=moved)
        view, changers = copy.copy(net), {}
        for (table, before), position in zip(site.changers.items(), positions, strict=True):
            changers[table] = before._replace(position=np.array(position))
            view[table] = net[table].copy()
            write_positions(view[table], POSITION_COLUMNS[table], before.rows, changers[table].position)
        same = {name: getattr(site, name) for name in ("batteries", "placements", "ignored")}
        return replace(read_site(view, site.sgens, site.trees_only), changers=changers, moved=moved, **same)

    return moved(site.positions) if site.changers else site
