"""SimBench grids with their profiles, for chosen days of their year."""

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.engines.timeline import ProfileTables
from pp_eem.errors import SettingsError

TIME_ZONE = "Europe/Berlin"
YEAR = pd.date_range("2016-01-01", periods=35136, freq="15min", tz=TIME_ZONE)
"""The local time of each SimBench step."""
TEN_GRIDS = tuple(
    f"1-{name}--2-sw"
    for name in (
        *("LV-rural1", "LV-rural2", "LV-rural3", "LV-semiurb4", "LV-semiurb5", "LV-urban6"),
        *("MV-rural", "MV-semiurb", "MV-urban", "MV-comm"),
    )
)


def is_simbench_code(code: str) -> bool:
    import simbench  # slow to import, and most users of the controller never need it

    return code in simbench.collect_all_simbench_codes()


def simbench_net(code: str) -> pandapowerNet:
    import simbench

    if not is_simbench_code(code):
        raise SettingsError(f"{code!r} is no SimBench code. Give one such as 1-MV-rural--2-sw.")
    return simbench.get_simbench_net(code)


def simbench_profiles(net: pandapowerNet, steps: range) -> ProfileTables:
    """Absolute profiles for these steps alone; a whole year of the largest grids would take gigabytes."""
    import simbench

    relative = {name: table.iloc[steps.start : steps.stop] for name, table in net.profiles.items()}
    plants = pd.concat([relative[name].drop(columns="time") for name in ("powerplants", "renewables")], axis=1)
    sources = {"load": relative["load"], "storage": relative.get("storage"), "sgen": plants, "gen": plants}
    wanted = [("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw"), ("gen", "p_mw"), ("storage", "p_mw")]
    return {
        (table, name): simbench.get_absolute_profiles_from_relative_profiles(net, table, name, sources[table])
        for table, name in wanted
        if len(net[table])
    }
