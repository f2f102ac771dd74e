"""Profiles for `simulate` and `hindsight`, in SimBench's form."""

from pp_eem.files.reading import read_prices, read_profiles
from pp_eem.files.table import FileFormat
from pp_eem.study.smart_data import smart_profiles
from pp_eem.study.synthetic import gaussian_profiles, refine_profiles, synthetic_profiles

__all__ = [
    "FileFormat",
    "gaussian_profiles",
    "read_prices",
    "read_profiles",
    "refine_profiles",
    "smart_profiles",
    "synthetic_profiles",
]
