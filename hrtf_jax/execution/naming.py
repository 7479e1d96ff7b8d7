"""This names the result of a recording that was given alone, and never as another's."""

import itertools
import os
from pathlib import Path

from hrtf_jax.execution.folder import holds_result_of
from hrtf_jax.io.atomic import read_versioned, write_versioned
from hrtf_jax.io.results import RECORD_FILE, RESULT_FORMAT, locked
from hrtf_jax.io.tasks import TaskFiles

_OWNERS_FILE = ".recordings.json"


def named_in(out: Path, task: TaskFiles, recording: Path) -> TaskFiles:
    """Name `task` after its recording, or after that and its folder if the name is taken.

    A name is the recording's own if the same file had it, with the same samples or the same
    direction. If both changed, a new take was recorded over the old one.
    """
    recording = recording.resolve()
    stem, parent = recording.stem.strip(". ") or "recording", recording.parent.name
    # Files that are all called "recording" or "response" are told apart by their folders.
    first = parent if stem.lower() in ("recording", "response") and parent else stem
    names = itertools.chain(
        (first, f"{parent}_{stem}"), (f"{parent}_{stem}_{n}" for n in itertools.count(2))
    )
    status = recording.stat()
    mine = {
        "path": _relative(recording, out),
        "stamp": [status.st_size, status.st_mtime_ns],
        "direction": list(task.direction or ()),
    }

    def is_free(name: str) -> bool:
        if owner := owners.get(name.casefold()):
            same = [owner[key] == mine[key] for key in ("path", "stamp", "direction")]
            if same[0] and any(same[1:]):
                return True
            if (out / name).exists():
                return False
        if (out / name / RECORD_FILE).exists():
            return holds_result_of(out / name, task)
        try:
            (out / name).mkdir()
        except FileExistsError:
            return alone  # With no lock, another run may have made it just now.
        return True

    with locked(out) as alone:
        path = out / _OWNERS_FILE
        owners = read_versioned(path, RESULT_FORMAT)["owners"] if path.exists() else {}
        name = next(filter(is_free, names))
        write_versioned(path, RESULT_FORMAT, {"owners": owners | {name.casefold(): mine}})
        (out / name).mkdir(exist_ok=True)
    return task._replace(name=name)


def _relative(path: Path, out: Path) -> str:
    """Give a relative path, so that a project's folder can be moved whole."""
    try:
        return os.path.relpath(path, out.resolve())
    except ValueError:  # On another drive.
        return str(path)
