"""Work of a study that is no run. It takes place where the runs do, and is kept like them so that the study resumes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pp_eem.common import archive
from pp_eem.errors import DataError, EEMError
from pp_eem.study import relay
from pp_eem.study.digest import digest
from pp_eem.study.runs import Task
from pp_eem.study.trials import Trials

FORMAT_VERSION = 1
"""It never changes, since only the software that wrote a file has its digest."""


def done(tasks: Mapping[str, Task], trials: Trials) -> dict[str, Any]:
    """Return what each task finds, by its name. Only those are carried out that the trials' folder lacks."""
    digests = {name: digest(task) for name, task in tasks.items()}
    files = {name: trials.folder.path / f"{name} {digests[name][:12]}.found" for name in tasks}
    missing = {name: task for name, task in tasks.items() if _stored(files[name], digests[name]) is None}
    with relay.listening():
        for name, attempt in trials.workers.attempts(missing, study_size=len(tasks)):
            if attempt.error:
                raise (attempt.error_class or EEMError)(attempt.error)
            with archive.replacing(files[name]) as file:
                archive.write(
                    file, {"format_version": FORMAT_VERSION, "digest": digests[name], "found": attempt.results}
                )
    return {name: _stored(files[name], digests[name]) for name in tasks}


def _stored(path: Path, inputs_digest: str) -> Any:
    try:
        with path.open("rb") as file, archive.reporting_damage(str(path)):
            content = archive.read(file, str(path), FORMAT_VERSION)
    except (DataError, OSError):
        return None
    return content["found"] if content["digest"] == inputs_digest else None
