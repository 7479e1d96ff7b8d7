"""This tells whether a set's responses sound on the sides that their directions name.

A source to one side is louder in the ear that is nearer. That holds for every head, so it shows
swapped ears, azimuths that run the wrong way round, and rows that have lost their directions.
"""

from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from hrtf_jax.dsp.conventions import decibels
from hrtf_jax.dsp.directions import to_degrees

# Chosen by what they mean, and then checked on every measured set that we have.
_ASIDE = 0.5  # The sine of a lateral angle.
_MIRRORED_DB, _CLEAR_DB = 1.0, 3.0  # On average, even in a room; of one response alone.
_STRAY_SHARE = 0.1
_OFF_CENTRE, _COPIED = 0.25, 0.999  # Such a sine; a squared correlation, which allows a gain.


class Fault(NamedTuple):
    kind: Literal["mirrored", "scrambled"]
    cause: str


def fault_of(
    hrirs: Float[np.ndarray, "n 2 taps"], directions: Float[np.ndarray, "n 3"]
) -> Fault | None:
    """Find how the responses contradict their directions, if they do."""
    if has_one_ear(hrirs, directions):  # That is a fault of its own.
        return None
    level = np.linalg.norm(hrirs, axis=-1)
    judged = (np.abs(directions[:, 1]) > _ASIDE) & (level > 0).all(-1)
    if not judged.any():
        return None
    left_db, right_db = decibels(level[judged] / level[judged].max()).T
    near_over_far_db = np.sign(directions[judged, 1]) * (left_db - right_db)
    near, far = near_over_far_db > _CLEAR_DB, near_over_far_db < -_CLEAR_DB
    if min(near.mean(), far.mean()) > _STRAY_SHARE:
        azimuth, elevation = to_degrees(directions[judged][near_over_far_db.argmin()])
        return Fault(
            "scrambled",
            f"its responses do not fit their directions: {far.sum()} of the {judged.sum()} at the "
            f"sides are louder in the far ear, such as that at azimuth {azimuth:.0f}, elevation "
            f"{elevation:.0f}. Make it again, with the responses in the order of their directions, "
            "and the two ears at one gain.",
        )
    if near_over_far_db.mean() < -_MIRRORED_DB - _CLEAR_DB / np.sqrt(judged.sum()):
        return Fault(
            "mirrored",
            "sources on the left are louder in the right ear, so its azimuth is mirrored (or its "
            "ears are swapped).",
        )
    return None


def has_one_ear(hrirs: Float[np.ndarray, "n 2 taps"], directions: Float[np.ndarray, "n 3"]) -> bool:
    """Tell whether one ear is silent or a copy of the other, away from the median plane."""
    aside = np.abs(directions[:, 1]) > _OFF_CENTRE
    (left, both), (_, right) = np.einsum("det,dft->def", hrirs, hrirs)[aside].sum(0, float)
    return bool(aside.any() and both**2 >= _COPIED * left * right)
