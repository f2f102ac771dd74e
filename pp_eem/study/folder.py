"""The folder `out` of a study. Every file that a study writes goes through it.

It keeps three rules. One study uses a folder at a time. No file of another study is overwritten: it is moved to
`earlier`. Reports leave before the results that they describe change, and come after the new ones are stored.
"""

import contextlib
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path

from pp_eem.choices import ALL_SCHEMES
from pp_eem.common import archive
from pp_eem.common.archive import PathLike
from pp_eem.errors import DataError, SettingsError
from pp_eem.results import Results
from pp_eem.study.lock import locked
from pp_eem.study.preparation import folder_for

EARLIER = "earlier"
"""Takes the files of the first study that has to make room. Those of later ones go to `earlier/2`, `earlier/3`, ..."""
DIGEST = "inputs_digest"
"""The key in `Results.settings` for the `digest` of the run."""
REPORTS = (
    "summary.csv",
    "report.html",
    "remedies.csv",
    "hosting_capacity.csv",
    "bus_capacity.csv",
    "connection_limit.csv",
    "grid_upgrades.csv",
    "reinforced_net.json",
    "validation.csv",
    "run.png",
    "demo.png",
)
"""The files that describe a study's results."""
PAPER_RUNS = "runs"
"""The folder in `out` for the results of the paper's experiments."""
REPORTS_BESIDE = {
    "summary.csv": ("plants.csv",),
    PAPER_RUNS: ("table.csv", *(f"figure{number}.png" for number in range(2, 9))),
}
"""A user's own files may well have these names, so they count as reports only beside the key."""


class Folder:
    """The results and reports in a folder that `held` has locked.

    Attributes:
        path: The folder.
        moved: The files that were set aside so far.
        earlier: Where they went, or will go.
    """

    def __init__(self, path: Path, results_in: str, keeps_other_runs: bool) -> None:
        self.path = path
        self.moved: list[Path] = []
        self.earlier = _unused(path / EARLIER)
        self._results_folder = path / results_in
        self._keeps_other_runs = keeps_other_runs

    def file_of(self, run: str) -> Path:
        """Return the path of a run's results."""
        return self._results_folder / f"{run}.eem"

    def require_writable(self, reports: Iterable[str] = (), runs: Iterable[str] = ()) -> None:
        """Raise a `SettingsError` if these files cannot be replaced. Before the runs, that costs no time."""
        files = [self.path / name for name in reports]
        files += [self.file_of(run) for run in runs]
        with _refusing(self.path):
            for folder in (self.path, self.path / EARLIER):
                if folder.exists():
                    tempfile.TemporaryFile(dir=folder).close()
            for file in files:
                if file.exists():
                    file.open("r+b").close()

    def load(self, run: str) -> Results:
        """Return the results of a run that this study has stored or kept."""
        return Results.load(self.file_of(run))

    def find(self, run: str, digest: str | None) -> Results | None:
        """Return a run's stored results, if they are whole and come from the inputs with this digest."""
        results = _readable(self.file_of(run))
        if results is None or digest is None or results.settings.get(DIGEST) != digest:
            return None
        return results

    def make_room(self, kept: Collection[str], coming: Collection[str]) -> None:
        """Set aside all that does not belong beside the runs that are `kept` and those that are `coming`."""
        leaving = {self.file_of(run) for run in coming if self.file_of(run).is_file()}
        if not self._keeps_other_runs:
            own = {self.file_of(run) for run in (*kept, *coming)}
            present = {*self.path.glob("*.eem"), *self._results_folder.glob("*.eem")}
            leaving |= {file for file in present - own if _is_from_a_study(file)}
        if coming or leaving:
            self._set_aside([*self._reports(), *sorted(leaving)])

    def make_room_for(self, digests: Mapping[str, str | None]) -> None:
        """As `make_room`, for the runs with these digests."""
        kept = [run for run, digest in digests.items() if self.find(run, digest) is not None]
        self.make_room(kept, coming=digests.keys() - kept)

    def save(self, run: str, results: Results) -> None:
        """Store the results of a run for which room has been made."""
        results.save(self.file_of(run))

    def store(self, runs: Mapping[str, Results]) -> None:
        """Make room for all results of a study, and save them."""
        self.make_room_for(digests_of(runs))
        for run, results in runs.items():
            self.save(run, results)

    def write_reports(self, reports: Mapping[str, bytes]) -> None:
        """Write all reports of a study, by file name. Those that are there are set aside, unless they are the same."""
        present = self._reports(also=reports)
        if any(file.read_bytes() != reports.get(file.name) for file in present):
            self._set_aside(present)
        for name, content in reports.items():
            with archive.replacing(self.path / name) as file:
                file.write(content)

    def _reports(self, also: Iterable[str] = ()) -> list[Path]:
        names: list[str] = []
        for key, companions in REPORTS_BESIDE.items():
            if (self.path / key).exists():
                names += companions
        files = (self.path / name for name in dict.fromkeys([*names, *REPORTS, *also]))
        return [file for file in files if file.is_file()]

    def _set_aside(self, files: Iterable[Path]) -> None:
        with _refusing(self.path):
            for file in files:
                if (self.earlier / file.relative_to(self.path)).exists():
                    self.earlier = _unused(self.path / EARLIER)
                target = self.earlier / file.relative_to(self.path)
                target.parent.mkdir(parents=True, exist_ok=True)
                file.rename(target)
                self.moved.append(file)


@contextlib.contextmanager
def held(out: PathLike | None, results_in: str = "", keeps_other_runs: bool = False) -> Iterator[Folder]:
    """Make the folder if need be, and lock it for one study.

    Args:
        out: The folder. None takes a temporary one.
        results_in: A folder in it for the results, if they are too many to lie beside the reports.
        keeps_other_runs: Leave the results of runs with other names where they are. Such a study writes no report.

    Raises:
        SettingsError: The folder cannot be written to, or another study is using it.
    """
    with folder_for(out) as path, contextlib.ExitStack() as stack:
        with _refusing(path):
            path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(path))
            folder = Folder(path, results_in, keeps_other_runs)
        yield folder


def digests_of(runs: Mapping[str, Results]) -> dict[str, str | None]:
    """Return the digest of each run's inputs, or None where its results have none."""
    return {run: results.settings.get(DIGEST) for run, results in runs.items()}


@contextlib.contextmanager
def _refusing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SettingsError(
            f"out={str(folder)!r} cannot take the results ({error}). "
            "Give a folder that you may write to, and close its files in other programs."
        ) from error


def _readable(file: Path) -> Results | None:
    try:
        return Results.load(file)
    except (DataError, OSError):
        return None


def _is_from_a_study(file: Path) -> bool:
    """Results that the user saved have no digest. Nor have some that the commands wrote, which go by their names."""
    if not file.is_file():
        return False
    if file.stem in (*ALL_SCHEMES, "partial"):
        return True
    if file.stem == "results" and file.with_name("run.png").exists():
        return True
    results = _readable(file)
    return results is not None and DIGEST in results.settings


def _unused(earlier: Path) -> Path:
    """`earlier` itself while it is empty, and then its next numbered folder."""
    names = [entry.name for entry in earlier.iterdir()] if earlier.exists() else []
    if not names:
        return earlier
    last = max((int(name) for name in names if name.isdecimal()), default=1)
    return earlier / str(last + 1)
