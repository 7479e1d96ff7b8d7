"""The flags that describe the equipment, and the takes of it that lie beside the tasks."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from hrtf_jax.cli.arguments import Equipment, Estimating
from hrtf_jax.cli.console import say, warn
from hrtf_jax.equipment.reference import Calibration, calibrate
from hrtf_jax.errors import InputError, require
from hrtf_jax.findings import Refusal
from hrtf_jax.io.task_json import checked_channels
from hrtf_jax.io.tasks import REFERENCE, TaskFiles, equipment_takes


def equipped(
    tasks: Sequence[TaskFiles], arguments: Estimating, folder: Path | None
) -> list[TaskFiles]:
    """With what the flags say of the equipment, and with any reference take in their `folder`."""
    check_files(arguments.loudspeaker)
    given = {
        "loudspeaker": arguments.loudspeaker,
        "microphones": checked_microphones(arguments),
        "microphones_right": arguments.microphones_right,
        "channels": checked_channels(arguments.channels),
    }
    tasks = [task._replace(**given) for task in tasks]  # type: ignore[arg-type]
    calibration = reference_of(arguments, folder)
    if calibration is None:
        return tasks
    if any(task.has_calibration() for task in tasks):
        warn("The reference take covers the whole chain, so other calibrations have no effect.")
    return [task._replace(chain=calibration[:2]) for task in tasks]


def checked_microphones(arguments: Equipment) -> Path | None:
    check_files(arguments.microphones, arguments.microphones_right)
    require(
        arguments.microphones or not arguments.microphones_right,
        "--microphones-right needs the left microphone's file. Give that as --microphones.",
    )
    return arguments.microphones


def reference_of(arguments: Equipment, folder: Path | None) -> Calibration | None:
    """From the flags, or else from the reference take in a `folder` of tasks."""
    path, source = arguments.reference, arguments.reference_source
    require(path or not source, "--reference-source needs its recording. Give that as --reference.")
    if path is None:
        takes = equipment_takes(folder, REFERENCE) if folder else []
        require(len(takes) < 2, f"{folder}: has {len(takes)} reference takes. Keep one.")
    elif path.is_dir():
        takes = [TaskFiles(path.name, path, source=source)]
    else:
        check_files(path, source)
        require(source, f"{path}: needs what was played for it. Give that as --reference-source.")
        takes = [TaskFiles(path.name, None, path, source)]
    if not takes:
        return None
    take = takes[0]._replace(channels=checked_channels(arguments.channels))
    with naming_files(take):
        calibration = calibrate(*take.signals())
    say(f"Calibrated by the reference take {take.folder or take.recording}.")
    for finding in calibration.findings:
        warn(f"{take.name}: {finding.message}")
    return calibration


@contextmanager
def naming_files(take: TaskFiles) -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        raise InputError(take.with_files(refusal.role, str(refusal))) from refusal


def check_files(*paths: Path | None) -> None:
    for path in filter(None, paths):
        require(path.is_file(), f"{path}: no such file. Check the path.")
