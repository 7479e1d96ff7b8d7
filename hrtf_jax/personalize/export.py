"""A personal HRTF set as the files that renderers read."""

from pathlib import Path

import numpy as np

from hrtf_jax.dsp.directions import angles_deg, to_vectors
from hrtf_jax.estimation.turn.estimate import TurnEstimate
from hrtf_jax.io.audio import Audio, write_audio
from hrtf_jax.io.sofa import MAX_PORTABLE_SAMPLES, HrirSet, write_sofa
from hrtf_jax.personalize.listener import PersonalHrtf
from hrtf_jax.personalize.takes import directions_of

# (azimuth, ear) of each channel: FL-L, FL-R, SL-L, SL-R, BL-L, BL-R, FC-L, then the right side.
_LEFT_SIDE = ((30, 0), (30, 1), (90, 0), (90, 1), (150, 0), (150, 1), (0, 0))
_HESUVI_CHANNELS = (*_LEFT_SIDE, *((-azimuth, 1 - ear) for azimuth, ear in _LEFT_SIDE))


def write_personal_sofa(path: Path, personal: PersonalHrtf, diffuse_field: bool) -> None:
    """`AngleToRecorded` holds each direction's distance in degrees from the nearest recording."""
    places = (
        f"(a turn, {one.turn.elevation_deg:g})"
        if isinstance(one, TurnEstimate)
        else "({:g}, {:g})".format(*one.direction)
        for one in personal.used.values()
    )
    listed = ", ".join(dict.fromkeys(places))
    comment = (
        f"Minimum phase plus ITD, {'with' if diffuse_field else 'without'} diffuse-field "
        "equalisation. Directions that were not recorded are predicted from a model of other "
        f"listeners. Estimated from recordings at (azimuth, elevation) {listed}."
    )
    distance = (
        angles_deg(personal.responses.directions, directions_of(personal.used)).min(-1).round(2)
    )
    title = "A personal HRTF set made by hrtf_jax"
    hrirs = personal.responses.hrirs
    # Only a grid of 1 degree at 48 kHz is too large, and loses the last of its silent tail.
    portable = hrirs[..., : MAX_PORTABLE_SAMPLES // hrirs[..., 0].size]
    write_sofa(
        path,
        personal.responses._replace(hrirs=portable),
        title,
        comment,
        {"AngleToRecorded": distance},
    )


def write_hesuvi(path: Path, responses: HrirSet) -> None:
    channels = np.stack([responses.nearest(to_vectors((a, 0)))[ear] for a, ear in _HESUVI_CHANNELS])
    # Some readers of float WAV clip at full scale.
    channels /= max(np.abs(channels).max(), 1)
    write_audio(path, Audio(channels, responses.sample_rate), "FLOAT")
