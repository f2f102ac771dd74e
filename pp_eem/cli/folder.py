"""The folder of `--out`, and the workers of `--workers` or `--scheduler`."""

import contextlib
from argparse import Namespace
from collections.abc import Iterator

from pp_eem.cli import flags
from pp_eem.errors import listed
from pp_eem.study.folder import Folder, held
from pp_eem.study.preparation import workers_for
from pp_eem.study.runs import Run
from pp_eem.study.workers import Workers


@contextlib.contextmanager
def folder_from(arguments: Namespace) -> Iterator[Folder]:
    """Hold `--out` for this command, and say at the end which files had to make room."""
    with held(arguments.out) as folder:
        try:
            yield folder
        finally:
            if folder.moved:
                names = listed((file.name for file in folder.moved), most=4)
                print(f"Moved the earlier {names} to {folder.earlier}.")


@contextlib.contextmanager
def workers_from(arguments: Namespace, typical: Run | None = None) -> Iterator[Workers]:
    """Open the workers that the flags ask for. If the `typical` run is short, the default is this process."""
    count = arguments.workers if typical is None else workers_for(typical, arguments.workers)
    with flags.executor_from(arguments) as executor, Workers(count, executor, progress=True) as workers:
        yield workers
