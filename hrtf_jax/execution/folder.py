"""This takes tasks on disk to results on disk, skipping what is already done."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax

from hrtf_jax import __version__
from hrtf_jax.core import Task
from hrtf_jax.errors import InputError
from hrtf_jax.estimation.result import Failure
from hrtf_jax.execution.batching import estimate_stream
from hrtf_jax.execution.pipeline import Outcome, Reader
from hrtf_jax.execution.records import as_files
from hrtf_jax.execution.settings import Settings
from hrtf_jax.findings import Code, warning
from hrtf_jax.io.arrays import digest
from hrtf_jax.io.atomic import DiskFull, VersionError
from hrtf_jax.io.code import code_digest
from hrtf_jax.io.drafts import remove_drafts
from hrtf_jax.io.results import (
    DONE,
    Contents,
    Record,
    read_record,
    write_result,
)
from hrtf_jax.io.tasks import TaskFiles
from hrtf_jax.io.threads import beside
from hrtf_jax.prior.models import Models


class Progress(NamedTuple):
    task: TaskFiles
    record: Record
    skipped: bool


def infer_tasks(
    tasks: Sequence[TaskFiles],
    out: Path,
    models: Models,
    settings: Settings,
    batch_size: int | None = None,
) -> Iterator[Progress]:
    """Write `out/<name>/` for each task, yielding each as soon as it is safe on disk."""
    shared, pending = beside(_origin, models, settings).result, []  # A new task need not wait.
    for task in tasks:
        record = _stored(out / task.name)
        done = record.get("status") == DONE
        if done and record.get("fingerprint") == _fingerprint(_inputs_of(task), shared()):
            remove_drafts(out / task.name)
            yield Progress(task, record, skipped=True)
        else:
            pending.append(task)
    inputs: dict[str, str] = {}

    def read(task: TaskFiles) -> Task:
        inputs[task.name] = _inputs_of(task)  # First, so that a later change is seen as one.
        return task.read()

    readers = [Reader(partial(read, task), task.seconds, disposable=True) for task in pending]
    for number, outcome in estimate_stream(readers, models, settings, batch_size):
        task = pending[number]
        record, contents = _describe(task, _naming_unused(task, outcome))
        record |= shared() | {"fingerprint": _fingerprint(inputs.get(task.name, ""), shared())}
        try:
            record = write_result(out / task.name, record, contents)
        except DiskFull:
            raise
        except (
            OSError,
            InputError,
        ) as error:  # Such as a name that this file system does not allow.
            record, _ = _describe(task, Failure.of(Code.NOT_SAVED, str(error)))
        yield Progress(task, record, skipped=False)


def holds_result_of(folder: Path, task: TaskFiles) -> bool:
    """Tell whether the stored result came from these very inputs, under whatever settings."""
    record = _stored(folder)
    keys = "settings", "prior", "population", "hrtf_jax", "code"
    shared: Record = {key: record[key] for key in keys if key in record}
    return record.get("fingerprint") == _fingerprint(_inputs_of(task), shared)


def _origin(models: Models, settings: Settings) -> Record:
    """Give what all results of a run depend on."""
    return {
        "settings": settings.in_effect(),
        "prior": digest(jax.tree.leaves(models.prior)),
        "population": digest(models.population),
        "hrtf_jax": __version__,
        "code": code_digest(),
    }


def _inputs_of(task: TaskFiles) -> str:
    try:
        return task.fingerprint()
    except InputError:
        return ""  # Reading it fails too, with the message.


def _fingerprint(inputs: str, shared: Record) -> str:
    return inputs and hashlib.sha256(json.dumps([inputs, shared]).encode()).hexdigest()[:16]


def _stored(folder: Path) -> Record:
    """Give the stored record, or nothing if it is absent or damaged."""
    try:
        return read_record(folder)
    except VersionError as error:
        raise InputError(f"{error} It was left as it is.") from error
    except InputError:
        return {}


def _naming_unused(task: TaskFiles, outcome: Outcome) -> Outcome:
    if isinstance(outcome, Failure) or not (unused := task.unused()):
        return outcome
    found = warning(
        Code.UNUSED_FILE,
        f"{', '.join(path.name for path in unused)} had no effect. Name a calibration loudspeaker "
        "or microphones (or microphones_left and microphones_right), as audio or as a text curve, "
        "and keep one file for each role.",
    )
    warnings, findings = (*outcome.warnings, found.message), (*outcome.findings, found)
    return replace(outcome, warnings=warnings, findings=findings)


def _describe(task: TaskFiles, outcome: Outcome) -> tuple[Record, Contents]:
    if isinstance(outcome, Failure):
        outcome = Failure.of(outcome.code, _with_path(task, outcome))
    return as_files(task.name, outcome)


def _with_path(task: TaskFiles, failure: Failure) -> str:
    if failure.role is not None:
        return task.with_files(failure.role, failure.message)
    if failure.code in (Code.BAD_INPUT, Code.NOT_SAVED):  # These name their files.
        return failure.message
    return f"{task.folder or task.recording or task.response}: {failure.message}"
