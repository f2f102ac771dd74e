"""Profiles for `simulate` and `hindsight`: from files, from SimBench, or synthetic.

Profiles are a dict such as `{("sgen", "p_mw"): DataFrame}`, with a row per time step and a column per element index.
"""

from pp_eem.data.files.form import FileFormat
from pp_eem.data.files.reading import read_ambient, read_prices, read_profiles
from pp_eem.data.sessions import charging_sessions
from pp_eem.data.simbench_grids import flexible_loads, scaled_profiles, split_storages
from pp_eem.data.smart_data import smart_profiles
from pp_eem.data.synthetic import gaussian_profiles, refine_profiles, synthetic_profiles
from pp_eem.engines.scaled_profile import ScaledProfile

__all__ = [
    "FileFormat",
    "ScaledProfile",
    "charging_sessions",
    "flexible_loads",
    "gaussian_profiles",
    "read_ambient",
    "read_prices",
    "read_profiles",
    "refine_profiles",
    "scaled_profiles",
    "smart_profiles",
    "split_storages",
    "synthetic_profiles",
]
