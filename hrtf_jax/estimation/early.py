"""The early part of a deconvolved BRIR, as a noisy view of the direct sound."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hrtf_jax.dsp.conventions import BINS, FREQUENCIES_HZ, HRIR_TAPS, LEAD_IN, SAMPLE_RATE, band
from hrtf_jax.dsp.filtering import faded, ramp
from hrtf_jax.estimation.preparation.prepare import ARRIVAL_TAP

EARLY_TAPS = 1536
WINDOW = 224  # Taps that are modelled, from `LEAD_IN` before the onset.
ERROR_HZ = np.append(FREQUENCIES_HZ, SAMPLE_RATE / 2).astype(np.float32)
_AROUND = 512  # The window, and a margin for shifting it.
_AROUND_START = ARRIVAL_TAP - 128
_DIRECT_TAPS = 64  # About how many taps of error enter one bin of an HRTF.


class Early(NamedTuple):
    """The start of a BRIR with the first arrival at `ARRIVAL_TAP`, and the power of its error."""

    taps: Float[Array, "2 early"]
    error: Float[Array, "2 bins+1"]  # Spectral density: a white error has its variance here.


class Observation(NamedTuple):
    """`Early` near the direct sound, at about unit gain, with hopeless bins turned down."""

    spectrum: Complex[Array, "2 around"]
    passed: Float[Array, "2 bins"]  # The filter that turned them down.
    error: Float[Array, "2 bins+1"]  # After that filter.
    scale: Float[Array, ""]  # The gain that was taken out.
    snr: Float[Array, "bins"]  # To be expected of the direct sound, in the better ear.

    def window(self, onset: Float[Array, "2"]) -> Float[Array, "2 window"]:
        """Each ear's taps from `LEAD_IN` before its onset, which counts from the first arrival."""
        advance = onset + ARRIVAL_TAP - _AROUND_START - LEAD_IN
        shift = jnp.exp(2j * jnp.pi * jnp.outer(advance, jnp.fft.rfftfreq(_AROUND)))
        return jnp.fft.irfft(self.spectrum * shift)[:, :WINDOW]


def error_before_arrival(taps: Float[Array, "2 early"]) -> Float[Array, "2 bins+1"]:
    """Before the first arrival the true response is zero, so what is there is the error."""
    window = np.hanning(HRIR_TAPS)
    starts = np.arange(0, ARRIVAL_TAP - HRIR_TAPS - 32, 64)
    frames = taps[:, starts[:, None] + np.arange(HRIR_TAPS)] * window[None, None]
    return jnp.mean(jnp.abs(jnp.fft.rfft(frames)) ** 2, 1) / np.sum(window**2)


def smooth_bins(values: Float[Array, "*n f"], width: float) -> Float[Array, "*n f"]:
    """A moving average over frequency, under a bell of this standard deviation in bins."""
    index = np.arange(values.shape[-1])
    bell = np.exp(-0.5 * ((index[:, None] - index) / width) ** 2)
    bell[bell < 1e-2] = 0  # Far tails would let a huge error spill into good bins.
    return values @ (bell / bell.sum(0))


def stationary_covariance(density: Float[Array, "*n bins+1"]) -> Float[Array, "*n window window"]:
    return jnp.fft.irfft(density)[..., np.abs(np.arange(WINDOW)[:, None] - np.arange(WINDOW))]


def observe(
    early: Early, expected_power: Float[Array, "2 bins"], bandwidth_hz: Float[Array, ""]
) -> Observation:
    squared_scale = _squared_gain(early, expected_power)
    error = early.error / squared_scale + jnp.where(ERROR_HZ[None] > bandwidth_hz, 1e6, 0)
    # Bins that are mostly error would swamp the others once the taps are cut to a window.
    # The filter is widened and smoothed so that it rings for less than the window's lead-in.
    near = np.clip(np.arange(BINS + 1)[:, None] + np.arange(-3, 4), 0, BINS)
    passed = smooth_bins(jax.lax.rsqrt(1 + error[:, near].max(-1)), 1.6)
    passed = jnp.minimum(passed, 2 * jax.lax.rsqrt(1 + error))
    size = 4 * _AROUND
    fine = jax.vmap(jnp.interp, (None, None, 0))(
        np.fft.rfftfreq(size, 1 / SAMPLE_RATE), ERROR_HZ, passed
    )
    ending = early.taps * ramp(np.arange(EARLY_TAPS), EARLY_TAPS, EARLY_TAPS - 96)[None]
    around = jnp.fft.irfft(jnp.fft.rfft(ending, size) * fine)[:, _AROUND_START:][:, :_AROUND]
    around *= faded(np.ones((1, _AROUND)), 32)
    scale = jnp.sqrt(squared_scale)
    snr = jnp.max(expected_power / (_DIRECT_TAPS * error[:, :BINS]), 0)
    return Observation(
        jnp.fft.rfft(around / scale), passed[:, :BINS], error * passed**2, scale, snr
    )


def _squared_gain(early: Early, expected_power: Float[Array, "2 bins"]) -> Float[Array, ""]:
    """A first guess, from the bins at the start of the response where the error is small."""
    start = early.taps[:, ARRIVAL_TAP - 16 : ARRIVAL_TAP + 80] * ramp(np.arange(96), 96, 48)[None]
    power = jnp.abs(jnp.fft.rfft(start, HRIR_TAPS)[:, :BINS]) ** 2
    weight = band(500, 5_000)[None] / (200 * early.error[:, :BINS] + smooth_bins(power, 6) + 1e-30)
    return jnp.sum(weight * power) / jnp.sum(weight * expected_power) + 1e-30
