"""The command that writes the sample files. It needs none of the slow packages."""

from argparse import Namespace
from pathlib import Path

from pp_eem.errors import SettingsError, listed

FILES = ("net.json", "load_p_mw.csv", "load_q_mvar.csv", "sgen_p_mw.csv", "prices.csv")
INSTALLED = Path(__file__).parents[1] / "sample_files"
IN_A_CLONE = Path(__file__).parents[2] / "timeseries"


def sample(arguments: Namespace) -> int:
    """Copy `FILES` into a folder. If it has another file of one of these names, nothing is written."""
    folder: Path = arguments.folder
    source = INSTALLED if INSTALLED.is_dir() else IN_A_CLONE
    contents = {folder / name: (source / name).read_bytes() for name in FILES}
    in_the_way = [path.name for path, content in contents.items() if _is_another_file(path, content)]
    if in_the_way:
        raise SettingsError(
            f"'{folder}' already has {listed(in_the_way)} with other content, so nothing was written. "
            "Give another folder."
        )
    if folder.exists() and not folder.is_dir():
        raise SettingsError(f"'{folder}' is a file. Give a folder.")

    folder.mkdir(parents=True, exist_ok=True)
    for path, content in contents.items():
        if not path.exists():
            path.write_bytes(content)
    print(f"Wrote a synthetic 20 kV feeder with one summer day into {folder}:\n  {listed(FILES)}")
    print("In that folder, try:\n  pp-eem remedies net.json --profiles . --prices prices.csv --q-max 0.33")
    return 0


def _is_another_file(path: Path, content: bytes) -> bool:
    if path.is_file():
        return path.read_bytes() != content
    return path.exists() or path.is_symlink()
