"""The log-magnitudes that listeners have in one direction, and how far an estimate is from them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hrtf_jax.dsp.conventions import band
from hrtf_jax.prior.features import FEATURES, Normalisation
from hrtf_jax.prior.gaussian import Gaussian

DB_PER_NEPER = 20 / np.log(10)
MATCHED = np.flatnonzero(band(300, 17_800))
_DRAWS = 512
# Tuned on the validation listeners of four databases, the measured rooms and the live takes.
_COLOUR_WIDTH = 0.25  # In log frequency.
_POSITION = np.log(MATCHED + 2.0) / _COLOUR_WIDTH
SMOOTH = np.exp(-0.5 * (_POSITION[:, None] - _POSITION) ** 2)


def equipment(level: float, colour: float, ripple: float) -> Float[np.ndarray, "matched matched"]:
    """The covariance of a level, a smooth colour and ripple of these deviations, in nepers."""
    return level**2 + colour**2 * SMOOTH + ripple**2 * np.eye(len(MATCHED))


class Levels(NamedTuple):
    """An estimate beside the prior, in nepers."""

    estimate: Float[Array, "2 matched"]
    mean: Float[Array, "2 matched"]
    covariance: Float[Array, "2 matched matched"]

    @property
    def surplus(self) -> Float[Array, "2 matched"]:
        return self.estimate - self.mean


def levels_of(
    hrtf: Complex[Array, "2 bins"], gaussian: Gaussian, normalisation: Normalisation
) -> Levels:
    white = jax.random.normal(jax.random.key(0), (1, _DRAWS, FEATURES))
    draws = (white * jnp.sqrt(gaussian.eigenvalues)[:, None]) @ gaussian.eigenvectors
    levels = _log_magnitudes(normalisation.to_hrtf(gaussian.mean[:, None] + draws))
    mean = levels.mean(1)
    spread = levels - mean[:, None]
    return Levels(_log_magnitudes(hrtf), mean, spread.mT @ spread / _DRAWS)


def _log_magnitudes(hrtf: Complex[Array, "*n bins"]) -> Float[Array, "*n matched"]:
    return jnp.log(jnp.abs(hrtf[..., MATCHED]) + 1e-6)
