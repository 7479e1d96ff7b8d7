"""This says how loud a pair of filters makes a typical sound."""

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.directions import even_sphere
from hrtf_jax.dsp.filtering import power_of

_LOWEST_HZ, _HIGHEST_HZ, _STEP_HZ = 50, 16_000, 50
_SHELF_HZ, _SHELF_DB = 1_500, 4  # The K-weighting of ITU-R BS.1770, to a few tenths of a decibel.
SPHERE = even_sphere(200)


def loudness(
    filters: Float[np.ndarray, "*n 2 taps"], sample_rate: float, from_hz: float = _LOWEST_HZ
) -> Float[np.ndarray, "*n"]:
    """Give the power of K-weighted pink noise at the two ears, over its power with no filter."""
    size = fft.next_fast_len(max(filters.shape[-1], round(sample_rate / _STEP_HZ)), real=True)
    hz = fft.rfftfreq(size, 1 / sample_rate)
    treble = hz**4 / (hz**4 + _SHELF_HZ**4)
    weights = (1 + (10 ** (_SHELF_DB / 10) - 1) * treble) / np.maximum(hz, from_hz)
    weights *= (hz >= from_hz) & (hz <= _HIGHEST_HZ)
    return power_of(fft.rfft(filters, size)).mean(-2) @ (weights / weights.sum())


def all_round(responses: HrirSet) -> Float[np.ndarray, "directions 2 taps"]:
    """Give responses from evenly spread directions, which stand for a diffuse field."""
    return responses.nearest(SPHERE)
