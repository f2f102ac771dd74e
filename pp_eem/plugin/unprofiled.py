"""Name the plants that have no profile, in a run in which others have one. They would feed in day and night."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.errors import named
from pp_eem.grid.survey import numbers
from pp_eem.operation.manager import Manager
from pp_eem.plugin.ownership import controllers_in, is_eem_controller, set_by

POWER_COLUMNS = ("p_mw", "scaling", "in_service")


def warn_of_profiles(net: pandapowerNet, manager: Manager, profiled: Mapping[tuple[str, str], pd.Index]) -> None:
    """Warn for a run that is given its profiles. `profiled` has their elements, by table and column."""
    _warn(net, manager, [label for column in POWER_COLUMNS for label in profiled.get(("sgen", column), [])])


def warn_of_controllers(net: pandapowerNet, manager: Manager) -> None:
    """Warn for a live net, whose profiles are controllers. A controller of the user's own may write any sgen."""
    others = [other for other in controllers_in(net).values() if not is_eem_controller(other)]
    if all(type(other).__module__.startswith("pandapower.") for other in others):
        _warn(net, manager, [label for other in others for label in set_by(other, "sgen", POWER_COLUMNS)])


def _warn(net: pandapowerNet, manager: Manager, with_profile: Iterable[int]) -> None:
    has_profile = net.sgen.index.isin(list(with_profile))
    if not has_profile.any():
        return
    feeds_in = net.sgen.in_service.to_numpy(bool) & (numbers(net.sgen, "p_mw") * numbers(net.sgen, "scaling") > 0)
    constant = net.sgen.index[np.flatnonzero(feeds_in & ~has_profile)]
    if len(constant):
        manager.warn_once(
            "no profile",
            f"There is no profile for {named('sgen', constant)}, although other sgens have one. Its p_mw is "
            "available in every step, day and night. Give it a profile; a constant one ends this warning.",
        )
