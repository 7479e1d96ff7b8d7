"""These colours are not the head's: a laboratory's own, and those of unknown equipment."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hrtf_jax.dsp.alignment import minimum_phase
from hrtf_jax.dsp.conventions import BINS, FREQUENCIES_HZ, decibels
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.io.listeners import LEVEL_BAND

# Chosen to span the four databases' differences, and not tuned.
_COMMON_HEIGHTS = (-0.52, 0.87)  # From -30 to 60 degrees, which nearly every laboratory measures.
# The ends of the band stay as they are: there is nothing to restore, and users' differ as much.
_EQUALISED = ramp(FREQUENCIES_HZ, 150, 500) * ramp(FREQUENCIES_HZ, 18_000, 15_000)
_MOST_DB = 12.0
_POSITION = np.log(np.arange(BINS + 1) + 2.0)
_TERMS = 24  # Cosines over log frequency, whose sizes fall as one over their number.
_MISMATCH = 0.12  # Each microphone's own colour, over the shared one.


def _log_filters() -> Complex[np.ndarray, "terms bins"]:
    """Give minimum-phase filters, in nepers, whose white blend deviates by 1 dB."""
    number = np.arange(1, _TERMS + 1)[:, None]
    shapes = np.cos(np.pi * number * (_POSITION - _POSITION[0]) / np.ptp(_POSITION)) / (1 + number)
    shapes /= np.sqrt(np.mean(np.sum(shapes**2, 0)))
    shapes -= shapes[:, :BINS][:, LEVEL_BAND].mean(-1, keepdims=True)
    return np.log(minimum_phase(10 ** (shapes / 20)))[:, :BINS].astype(np.complex64)


_LOG_FILTERS = _log_filters()


def random_colour(key: Array, spread_db: float) -> Complex[Array, "2 bins"]:
    """Draw a loudspeaker and two microphones, which keep the level convention."""
    white = spread_db * jax.random.normal(key, (3, _TERMS))
    return jnp.exp(jnp.matmul(white[:1] + _MISMATCH * white[1:], _LOG_FILTERS, precision="highest"))


def draw_colour_db(rng: np.random.Generator, spread_db: float) -> Float[np.ndarray, "2 bins"]:
    """Give the levels of such a colour, on the host."""
    white = spread_db * rng.standard_normal((3, _TERMS))
    return decibels(np.exp((white[:1] + _MISMATCH * white[1:]) @ _LOG_FILTERS))


def colour_covariance() -> Float[np.ndarray, "bins bins"]:
    """Give the covariance of the shared colour's log-magnitudes, in nepers, at a spread of 1 dB."""
    return _LOG_FILTERS.real.T @ _LOG_FILTERS.real


def mean_level_db(
    hrtfs: Complex[np.ndarray, "n 2 bins"], directions: Float[np.ndarray, "n 3"]
) -> Float[np.ndarray, "bins"]:
    """Average over the ears, and the directions that laboratories have in common if it has any."""
    common = (directions[:, 2] > _COMMON_HEIGHTS[0]) & (directions[:, 2] < _COMMON_HEIGHTS[1])
    return decibels(hrtfs[common | ~common.any()]).mean((0, 1))


def equalisers(
    levels_db: Float[np.ndarray, "laboratories bins"], shares: Float[np.ndarray, "laboratories"]
) -> Complex[np.ndarray, "laboratories bins"]:
    """Make the minimum-phase filters that give each laboratory the colour and level of the mean."""
    gain_db = np.clip(shares @ levels_db - levels_db, -_MOST_DB, _MOST_DB) * _EQUALISED
    return minimum_phase(10 ** (np.pad(gain_db, ((0, 0), (0, 1)), "edge") / 20))[:, :BINS]
