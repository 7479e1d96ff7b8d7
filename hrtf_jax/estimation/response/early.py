"""This stage hands on the early part of a deconvolved BRIR."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hrtf_jax.dsp.conventions import FREQUENCIES_HZ, HRIR_TAPS, SAMPLE_RATE
from hrtf_jax.dsp.filtering import bell
from hrtf_jax.estimation.preparation.arrival import ARRIVAL_TAP

EARLY_TAPS = 1536
ERROR_HZ = np.append(FREQUENCIES_HZ, SAMPLE_RATE / 2).astype(np.float32)
_PRE_RINGING_TAPS = 32  # Ahead of the first arrival, and so not counted as error.


class Early(NamedTuple):
    """This pytree is the start of the room's binaural response, and the power of its error.

    Attributes:
        taps: (2, 1536) at 44.1 kHz, with the first arrival at tap 1024, at an arbitrary level.
        error: (2, 129), the error's spectral density from 0 to 22,050 Hz. For a white error, it
            equals the variance.
    """

    taps: Float[Array, "2 early"]
    error: Float[Array, "2 bins+1"]


def error_before_arrival(taps: Float[Array, "2 early"]) -> Float[Array, "2 bins+1"]:
    """Before the first arrival the true response is zero, so what is there is the error."""
    window = np.hanning(HRIR_TAPS)
    starts = np.arange(0, ARRIVAL_TAP - HRIR_TAPS - _PRE_RINGING_TAPS, HRIR_TAPS // 4)
    frames = taps[:, starts[:, None] + np.arange(HRIR_TAPS)] * window[None, None]
    return jnp.mean(jnp.abs(jnp.fft.rfft(frames)) ** 2, 1) / np.sum(window**2)


def smooth_bins(values: Float[Array, "*n f"], width: float) -> Float[Array, "*n f"]:
    """Give a moving average over frequency, under a bell of this standard deviation in bins."""
    return values @ _smoothing(values.shape[-1], width)


@functools.cache  # So that a program holds each matrix once.
def _smoothing(bins: int, width: float) -> Float[np.ndarray, "f f"]:
    weights = bell(np.arange(bins) / width)
    weights[weights < 1e-2] = 0  # Far tails would let a huge error spill into good bins.
    return weights / weights.sum(0)
