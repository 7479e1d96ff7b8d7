"""This reads the flags that describe the equipment, and the takes of it beside the tasks."""

from collections.abc import Sequence
from pathlib import Path

from hrtf_jax.cli.arguments import Equipment, Estimating
from hrtf_jax.cli.console import say, warn
from hrtf_jax.equipment.reference import Calibration, calibrate
from hrtf_jax.errors import require
from hrtf_jax.io.task_json import checked_channels
from hrtf_jax.io.tasks import TaskFiles, check_files, reference_take


def equipped(
    tasks: Sequence[TaskFiles], arguments: Estimating, folder: Path | None
) -> list[TaskFiles]:
    """Give the tasks what the flags say of the equipment, and any reference take in `folder`."""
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
    """Calibrate by the reference take that the flags name, or else that in a `folder` of tasks."""
    if not (take := reference_take(arguments.reference, arguments.reference_source, folder)):
        return None
    take = take._replace(channels=checked_channels(arguments.channels))
    with take.naming_files():
        calibration = calibrate(*take.signals())
    say(f"Calibrated by the reference take {take.folder or take.recording}.")
    for finding in calibration.findings:
        warn(f"{take.name}: {finding.message}")
    return calibration
