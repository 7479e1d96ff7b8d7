"""This gives the taps around the first arrival, as a noisy view of the direct sound."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hrtf_jax.dsp.conventions import BINS, HRIR_TAPS, LEAD_IN, band
from hrtf_jax.dsp.directions import spherical_head_itd, to_vectors
from hrtf_jax.dsp.filtering import faded, interpolated, ramp
from hrtf_jax.dsp.linalg import toeplitz_rows
from hrtf_jax.estimation.preparation.arrival import ARRIVAL_TAP
from hrtf_jax.estimation.preparation.prepare import Prepared
from hrtf_jax.estimation.response.early import (
    EARLY_TAPS,
    ERROR_HZ,
    Early,
    smooth_bins,
)

WINDOW = 224  # Taps that are modelled, from `LEAD_IN` before the onset.
AROUND = 512  # The window, and a margin for shifting it.
_AROUND_START = ARRIVAL_TAP - 128
_DIRECT_TAPS = 64  # About how many taps of error enter one bin of an HRTF.
_UNKNOWN = 1e6  # An error that leaves nothing of a bin.
# The filter against hopeless bins is widened and smoothed by these many bins, so that it rings for
# less than the window's lead-in.
_FILTER_WIDENING, _FILTER_SMOOTHING = 3, 1.6
# The error that the window's ends spill into bins that the filter turned down. It lowers the peak
# that undoing the filter raises at the edge of a narrow band. Tuned on a room measured at 16 kHz.
_LEAKAGE = 1e-3
_FADE_TAPS, _ENDING_TAPS = 32, 96  # At the cuts around the window, and after the early taps.
# The first guess of the gain, tuned on the validation listeners: its taps before and after the
# arrival, its band, its smoothing in bins, and the taps of error that halve a bin's weight.
_GAIN_TAPS, _GAIN_BAND, _GAIN_SMOOTHING, _GAIN_ERROR_TAPS = (16, 80), band(500, 5_000), 6, 200


class Context(NamedTuple):
    """A context is what is known of a task besides its signals: a pytree from `summarise_task`.

    Attributes:
        direction: (3,), the loudspeaker's unit vector.
        expected_itd: The ITD of a spherical head at that direction, in samples at 44.1 kHz.
        bandwidth_hz: The frequency above which the signals say nothing about the listener.
    """

    direction: Float[Array, "3"]
    expected_itd: Float[Array, ""]
    bandwidth_hz: Float[Array, ""]


class Observation(NamedTuple):
    """This is `Early` near the direct sound, at about unit gain, with hopeless bins turned down."""

    spectrum: Complex[Array, "2 around"]
    passed: Float[Array, "2 bins"]  # The filter that turned them down.
    error: Float[Array, "2 bins+1"]  # After that filter.
    scale: Float[Array, ""]  # The gain that was taken out.
    snr: Float[Array, "bins"]  # To be expected of the direct sound, in the better ear.

    def window(self, onset: Float[Array, "2"], taps: int = WINDOW) -> Float[Array, "2 taps"]:
        """Give each ear's taps from `LEAD_IN` before its onset, counted from the first arrival."""
        advance = onset + ARRIVAL_TAP - _AROUND_START - LEAD_IN
        shift = jnp.exp(2j * jnp.pi * jnp.outer(advance, jnp.fft.rfftfreq(AROUND)))
        return jnp.fft.irfft(self.spectrum * shift)[:, :taps]


def context_of(task: Prepared) -> Context:
    direction = to_vectors(np.add(task.direction, (task.offset_deg, 0)))
    values = direction, spherical_head_itd(direction), task.bandwidth_hz
    return Context(*(np.asarray(value, np.float32) for value in values))  # type: ignore[arg-type]


def stationary_covariance(density: Float[Array, "*n bins+1"]) -> Float[Array, "*n window window"]:
    lags = jnp.fft.irfft(density)[..., :WINDOW]
    both_ways = jnp.concatenate([lags[..., :0:-1], lags], -1)
    return toeplitz_rows(both_ways, WINDOW)


def observe(
    early: Early, expected_power: Float[Array, "2 bins"], bandwidth_hz: Float[Array, ""]
) -> Observation:
    squared_scale = _squared_gain(early, expected_power)
    error = early.error / squared_scale + jnp.where(ERROR_HZ[None] > bandwidth_hz, _UNKNOWN, 0)
    # Bins that are mostly error would swamp the others once the taps are cut to a window.
    reach = np.arange(-_FILTER_WIDENING, _FILTER_WIDENING + 1)
    near = np.clip(np.arange(BINS + 1)[:, None] + reach, 0, BINS)
    passed = smooth_bins(jax.lax.rsqrt(1 + error[:, near].max(-1)), _FILTER_SMOOTHING)
    passed = jnp.minimum(passed, 2 * jax.lax.rsqrt(1 + error))
    size = 4 * AROUND
    fine = interpolated(passed, np.linspace(0, BINS, size // 2 + 1))
    ending = early.taps * ramp(np.arange(EARLY_TAPS), EARLY_TAPS, EARLY_TAPS - _ENDING_TAPS)[None]
    around = jnp.fft.irfft(jnp.fft.rfft(ending, size) * fine)[:, _AROUND_START:][:, :AROUND]
    around *= faded(np.ones((1, AROUND)), _FADE_TAPS)
    scale = jnp.sqrt(squared_scale)
    snr = jnp.max(expected_power / (_DIRECT_TAPS * error[:, :BINS]), 0)
    error = error * passed**2 + _LEAKAGE * (1 - passed) ** 2
    return Observation(jnp.fft.rfft(around / scale), passed[:, :BINS], error, scale, snr)


def _squared_gain(early: Early, expected_power: Float[Array, "2 bins"]) -> Float[Array, ""]:
    """Make a first guess, from the bins at the start of the response where the error is small."""
    before, after = _GAIN_TAPS
    fade = ramp(np.arange(before + after), before + after, (before + after) / 2)
    start = early.taps[:, ARRIVAL_TAP - before : ARRIVAL_TAP + after] * fade[None]
    power = jnp.abs(jnp.fft.rfft(start, HRIR_TAPS)[:, :BINS]) ** 2
    error = _GAIN_ERROR_TAPS * early.error[:, :BINS]
    weight = _GAIN_BAND[None] / (error + smooth_bins(power, _GAIN_SMOOTHING) + 1e-30)
    return jnp.sum(weight * power) / jnp.sum(weight * expected_power) + 1e-30
