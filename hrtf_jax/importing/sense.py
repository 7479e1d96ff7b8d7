"""This holds the directions against the sound's own ITDs, and finds the flags that mend them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hrtf_jax.checks.evidence.cues import contradicts
from hrtf_jax.dsp.directions import Direction, ring, spherical_head_itd, wrapped
from hrtf_jax.errors import InputError, require
from hrtf_jax.importing.options import ImportOptions
from hrtf_jax.io.task_json import checked_direction

Heard = Sequence[tuple[Direction, float]]  # Each direction as it was read, and its ITD in samples.

# Chosen by what they mean, and not tuned.
_STRAY_SHARE = 0.1  # Of the directions, which may be wrong each for a reason of its own.
_MENDED = 0.25  # Of those that were wrong, that a remedy may leave.
_ROTATIONS_DEG, _FEWEST_TO_ROTATE = np.arange(-175, 181, 5), 5


def oriented(direction: Direction, options: ImportOptions) -> Direction:
    azimuth = direction.azimuth_deg * (-1 if options.clockwise else 1) + options.rotate
    return checked_direction(azimuth % 360, direction.elevation_deg, direction.tolerance_deg)


def require_sense(
    heard: Heard, options: ImportOptions, rivals: Mapping[str, Callable[[], Heard]]
) -> None:
    """Refuse directions that are wrong as a whole. `rivals` give what other layouts would hear."""
    if (wrong := _wrong_share(heard, options)) <= _STRAY_SHARE:
        return
    cause = (
        f"in {round(wrong * len(heard))} of {len(heard)} measurements, the time between the ears "
        "contradicts the direction, so nothing was imported."
    )
    for flag, listen in rivals.items():
        require(
            _wrong_share(listen(), options) > _MENDED * wrong,
            f"{cause} The channels fit another layout. Give {flag}.",
        )
    mirrored = replace(options, clockwise=not options.clockwise, rotate=-options.rotate)
    is_named = all(direction.tolerance_deg for direction, _ in heard)
    if _wrong_share(heard, mirrored) <= _MENDED * wrong:
        swap = "drop --swap-ears" if options.swap_ears else "add --swap-ears"
        other = f"If the azimuths run the other way round, {_flags(mirrored)}. " * (not is_named)
        raise InputError(f"{cause} Left and right are exchanged. {other}If the ears are, {swap}.")
    if not is_named and len({direction for direction, _ in heard}) >= _FEWEST_TO_ROTATE:
        turned, flipped = (_best_rotation(heard, one) for one in (options, mirrored))
        require(
            _wrong_share(heard, turned) > _MENDED * wrong,
            f"{cause} Azimuth 0 is not straight ahead. If the azimuths run as they were read, "
            f"{_flags(turned)}. If they run the other way round, {_flags(flipped)}. The two differ "
            "in front and back, which the sound cannot tell.",
        )
    require(
        wrong <= 0.5,
        f"{cause} Give the true ones in --directions. That time is lost if each ear was cut at its "
        "own onset or made minimum-phase, or if one is a copy of the other: give the responses as "
        "they were measured.",
    )


def _wrong_share(heard: Heard, options: ImportOptions) -> float:
    wrong = [contradicts(itd, oriented(direction, options)) for direction, itd in heard]
    return sum(wrong) / len(wrong) if wrong else 0.0


def _best_rotation(heard: Heard, options: ImportOptions) -> ImportOptions:
    azimuths, elevations = np.transpose(
        [oriented(one, replace(options, rotate=0)) for one, _ in heard]
    )
    expected = spherical_head_itd(ring(azimuths + _ROTATIONS_DEG[:, None], elevations))
    missed = np.abs(expected - [itd for _, itd in heard]).sum(-1)
    return replace(options, rotate=float(_ROTATIONS_DEG[missed.argmin()]))


def _flags(options: ImportOptions) -> str:
    flags = ["--clockwise"] * options.clockwise
    flags += [f"--rotate {wrapped(options.rotate):g}"] * bool(options.rotate)
    return f"give {' '.join(flags)}" if flags else "drop --clockwise"
