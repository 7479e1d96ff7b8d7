"""This finds the treble that a dull loudspeaker, or a long way through the air, has taken away.

The prior knows no such loss, and would overrule it. So it is divided out of the response, and the
method multiplies it back into its estimate.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hrtf_jax.dsp.conventions import BINS, FREQUENCIES_HZ, HRIR_TAPS, LEAD_IN, band
from hrtf_jax.dsp.filtering import interpolated, ramp
from hrtf_jax.estimation.preparation.arrival import ARRIVAL_TAP
from hrtf_jax.estimation.response.early import EARLY_TAPS, Early, smooth_bins

# Chosen, then checked on the validation listeners, with and without a dull loudspeaker.
_TIME = np.arange(HRIR_TAPS // 2) - LEAD_IN
_WINDOW = ramp(_TIME, -LEAD_IN, -10) * ramp(_TIME, 100, 40)
_POWER_SMOOTHING = 1.5  # Bins.
_MEASURED_FROM, _MEASURED_FULLY = 2, 6  # Power over that of the error.
_LEVEL_BAND, _MATCHED_BAND = band(500, 4_000), band(300, 20_000)
_TREBLE = ramp(FREQUENCIES_HZ, 3_000, 6_000)
_SMOOTHING, _HOLDING = 7.0, 3.0  # Bins: of the curve, and of its reach into bins that noise hides.
_OF_A_LISTENER_DB = (-6, -14)  # Between these, the loss past the first becomes the equipment's.
_DEEPEST_DB = -70

_SIZE = 4096  # Of the transform that filters the early taps.


class RollOff(NamedTuple):
    """A roll-off is a smooth loss of level towards high frequencies, common to the ears."""

    measured_db: Float[Array, "bins"]  # Against the prior. In part it is the listener's own.
    removed: Complex[Array, "bins"]  # The filter that was divided out, and a crossover's: mostly 1.
    hidden_db: Float[Array, "bins"]  # The part of that filter which noise leaves only a bound on.


def without_roll_off(
    early: Early, expected_power: Float[Array, "2 bins"], bandwidth_hz: Float[Array, ""]
) -> tuple[Early, RollOff]:
    measured_db, seen = _loss_db(early, expected_power, bandwidth_hz)
    mild, strong = _OF_A_LISTENER_DB
    share = jnp.clip((measured_db - mild) / (strong - mild), 0, 1)
    removed_db = smooth_bins(share * jnp.minimum(measured_db - mild, 0), _POWER_SMOOTHING)
    fine_db = interpolated(removed_db, np.linspace(0, BINS, _SIZE // 2 + 1))
    causal = np.concatenate([[1], np.full(_SIZE // 2 - 1, 2), [1], np.zeros(_SIZE // 2 - 1)])
    removed = jnp.exp(jnp.fft.rfft(jnp.fft.irfft(fine_db * np.log(10) / 20) * causal))
    taps = jnp.fft.irfft(jnp.fft.rfft(early.taps, _SIZE) / removed[None])[:, :EARLY_TAPS]
    coarse = removed[:: _SIZE // HRIR_TAPS]
    roll_off = RollOff(measured_db, coarse[:BINS], removed_db * smooth_bins(1 - seen, _HOLDING))
    return Early(taps, early.error / jnp.abs(coarse[None]) ** 2), roll_off


def _loss_db(
    early: Early, expected_power: Float[Array, "2 bins"], bandwidth_hz: Float[Array, ""]
) -> tuple[Float[Array, "bins"], Float[Array, "bins"]]:
    """Give the smoothed loss, and from 0 to 1 how well each bin stands out of the error."""
    start = early.taps[:, ARRIVAL_TAP + _TIME] * _WINDOW[None]
    power, error, expected = (
        smooth_bins(ears[:, :BINS].sum(0), _POWER_SMOOTHING) + 1e-30
        for ears in (
            jnp.abs(jnp.fft.rfft(start, HRIR_TAPS)) ** 2,
            early.error * np.sum(_WINDOW**2),
            expected_power,
        )
    )
    usable = jnp.logical_and(_MATCHED_BAND, bandwidth_hz > FREQUENCIES_HZ)
    seen = usable * jnp.clip(
        (power / error - _MEASURED_FROM) / (_MEASURED_FULLY - _MEASURED_FROM), 0, 1
    )
    ratio_db = 10 * jnp.log10(jnp.maximum(power - error, error / 2) / expected)
    ratio_db -= jnp.average(ratio_db, weights=_LEVEL_BAND * (seen + 1e-3))
    # A hidden bin is like its nearest seen ones, but no louder than the noise that hides it.
    reach = np.exp(-np.minimum(np.abs(np.arange(BINS)[:, None] - np.arange(BINS)) / _HOLDING, 50))
    held = reach @ (seen * ratio_db) / (reach @ seen + 1e-30)
    filled = seen * ratio_db + (1 - seen) * jnp.where(usable, jnp.minimum(held, ratio_db), held)
    return jnp.clip(smooth_bins(filled, _SMOOTHING), _DEEPEST_DB, 0) * _TREBLE, seen
