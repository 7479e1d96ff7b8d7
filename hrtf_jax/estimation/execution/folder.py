"""Tasks on disk to results on disk, skipping what is already done."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from hrtf_jax import __version__
from hrtf_jax.dsp.alignment import align
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.directions import Direction, to_vectors
from hrtf_jax.errors import InputError
from hrtf_jax.estimation.execution.batching import estimate_stream
from hrtf_jax.estimation.findings import Code, stored_findings, warning
from hrtf_jax.estimation.motion.sway import Sway
from hrtf_jax.estimation.result import Decay, Estimate, Failure
from hrtf_jax.estimation.settings import Settings
from hrtf_jax.io.arrays import digest
from hrtf_jax.io.atomic import DiskFull, VersionError
from hrtf_jax.io.results import (
    DONE,
    FAILED,
    HRTF_FILE,
    SAMPLES_FILE,
    Record,
    read_record,
    write_result,
)
from hrtf_jax.io.sofa import HrirSet, read_sofa
from hrtf_jax.io.tasks import TaskFiles
from hrtf_jax.prior.denoiser import Prior

_CURVES = {"decay": Decay, "sway": Sway}  # Fields of an estimate that are stored as objects.


class Progress(NamedTuple):
    task: TaskFiles
    record: Record
    skipped: bool


def infer_tasks(
    tasks: Sequence[TaskFiles],
    out: Path,
    prior: Prior,
    settings: Settings,
    batch_size: int | None = None,
) -> Iterator[Progress]:
    """Write `out/<name>/` for each task, yielding each as soon as it is safe on disk."""
    shared = {"settings": settings.in_effect(), "prior": digest(jax.tree.leaves(prior))}
    shared["hrtf_jax"] = __version__
    pending: list[tuple[TaskFiles, str]] = []
    for task in tasks:
        fingerprint = _fingerprint(task, shared)
        record = _stored(out / task.name)
        if record.get("status") == DONE and record.get("fingerprint") == fingerprint:
            yield Progress(task, record, skipped=True)
        else:
            pending.append((task, fingerprint))
    readers = [task.read for task, _ in pending]
    for number, outcome in estimate_stream(readers, prior, settings, batch_size):
        task, fingerprint = pending[number]
        record, responses = _describe(task, _naming_unused(task, outcome))
        record |= shared | {"fingerprint": fingerprint}
        try:
            record = write_result(out / task.name, record, responses)
        except DiskFull:
            raise
        except OSError as error:  # Such as a name that this file system does not allow.
            record, _ = _describe(task, Failure.of(Code.NOT_SAVED, str(error)))
        yield Progress(task, record, skipped=False)


def holds_result_of(folder: Path, task: TaskFiles) -> bool:
    """Whether the stored result came from these very inputs, under whatever settings."""
    record = _stored(folder)
    shared = {key: record.get(key) for key in ("settings", "prior", "hrtf_jax")}
    return record.get("fingerprint") == _fingerprint(task, shared)


def read_outcome(folder: Path) -> Estimate | Failure:
    """What `infer_tasks` stored for one task."""
    record = read_record(folder)
    findings = stored_findings(record)
    if record["status"] != DONE:
        return Failure.of(findings[0].code, record["message"])
    stored = read_sofa(folder / HRTF_FILE)
    values = {name: record.get(name) for name in Estimate.__dataclass_fields__}
    values |= {name: tuple(value) for name, value in values.items() if isinstance(value, list)}
    for name in ("uncertainty_db", "noise_db"):
        values[name] = record[name] and np.array(record[name], float)
    values |= {
        "findings": findings,
        "hrir": stored.hrirs[0],
        "hrtf": align(stored.resampled(SAMPLE_RATE).hrirs[0]).hrtf,
        "direction": Direction(record["azimuth_deg"], record["elevation_deg"]),
        "samples": read_sofa(path).hrirs if (path := folder / SAMPLES_FILE).exists() else None,
    }
    for name, kind in _CURVES.items():
        if curves := record.get(name):
            values[name] = kind(**{key: np.array(one, float) for key, one in curves.items()})
    return Estimate(**values)  # type: ignore[arg-type]


def _fingerprint(task: TaskFiles, shared: Record) -> str:
    try:
        inputs = task.fingerprint()
    except InputError:
        return ""  # Reading it fails too, with the message.
    return hashlib.sha256(json.dumps([inputs, shared]).encode()).hexdigest()[:16]


def _stored(folder: Path) -> Record:
    """The stored record, or nothing if it is absent or damaged."""
    try:
        return read_record(folder)
    except VersionError as error:
        raise InputError(f"{error} It was left as it is.") from error
    except InputError:
        return {}


def _naming_unused(task: TaskFiles, outcome: Estimate | Failure) -> Estimate | Failure:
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


def _describe(task: TaskFiles, outcome: Estimate | Failure) -> tuple[Record, dict[str, HrirSet]]:
    if isinstance(outcome, Failure):
        (finding,) = Failure.of(outcome.code, _with_path(task, outcome)).findings
        failed = {"task": task.name, "status": FAILED, "message": finding.message, "warnings": []}
        return failed | {"findings": [finding._asdict()]}, {}
    record = {"task": task.name, "status": DONE, "message": "", **outcome.direction._asdict()}
    arrays = ("hrir", "hrtf", "samples", "direction")
    record |= {name: value for name, value in vars(outcome).items() if name not in arrays}
    record |= {name: record[name] and record[name]._asdict() for name in _CURVES}
    record["findings"] = [one._asdict() for one in outcome.findings]
    record["sway_mm"] = outcome.sway_mm
    direction = to_vectors(outcome.direction)
    responses = {HRTF_FILE: HrirSet(outcome.hrir[None], direction[None], outcome.sample_rate)}
    if outcome.samples is not None:
        directions = np.tile(direction, (len(outcome.samples), 1))
        responses[SAMPLES_FILE] = HrirSet(outcome.samples, directions, outcome.sample_rate)
    return record, responses


def _with_path(task: TaskFiles, failure: Failure) -> str:
    """Checks on arrays name a signal by its role; here the file is known."""
    if failure.role is not None:
        files = " and ".join(map(str, task.paths()[failure.role]))
        return files + failure.message.removeprefix(failure.role)
    if failure.code in (Code.BAD_INPUT, Code.NOT_SAVED):  # These name their files.
        return failure.message
    return f"{task.folder or task.recording}: {failure.message}"
