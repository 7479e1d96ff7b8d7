"""This gives the noise that training asks the network to remove."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hrtf_jax.dsp.conventions import BINS
from hrtf_jax.prior.diffusion import noise_level
from hrtf_jax.prior.settings import TrainingSettings

_BINS = np.arange(BINS, dtype=np.float32)
# Of a recording alone, and of a diffusion step alone. The rest have both, as the sampler does.
_RECORDING_SHARE, _DIFFUSION_SHARE = 0.6, 0.15
# The deviation that a recording leaves in a bin, in nepers. The ranges span what was found in the
# validation tasks from no noise to 10 dB SNR.
_LEVEL, _RISE, _BASS = np.log((0.015, 0.25)), (-1.0, 4.5), (0.0, 2.0)
_RISING, _IN_THE_BASS = (_BINS / BINS) ** 0.7, np.exp(-_BINS / 1.5)
_WANDER = np.exp(-(((_BINS[:, None] - np.arange(0, BINS + 1, 8)) / 10) ** 2)) * 0.4
_RIPPLE, _BETWEEN_EARS = 0.15, 0.25
_BAND_LIMITED_SHARE, _NARROWEST_BINS = 0.15, 20
_DEVIATIONS = (0.005, 20.0)  # In features. Beyond, a bin is as good as known, or unknown.


def draw_noise(
    key: Array, unit: Float[Array, "features"], settings: TrainingSettings
) -> tuple[Float[Array, ""], Float[Array, "2 features"]]:
    """Give a diffusion step's sigma, and each feature's deviation. `unit` is the features' own."""
    level_key, kind_key, recording_key = jax.random.split(key, 3)
    sigma = noise_level(
        jax.random.uniform(level_key), settings.sigma_max, settings.sigma_min, settings.rho
    )
    if not settings.network.takes_any_noise:
        return sigma, jnp.full((2, 2 * BINS), sigma)
    kind = jax.random.uniform(kind_key)
    recorded = unit[None] / jnp.tile(_of_a_recording(recording_key), (1, 2))
    precision = (kind >= _RECORDING_SHARE) / sigma**2 + (kind < 1 - _DIFFUSION_SHARE) * recorded**2
    return sigma, jnp.clip(jax.lax.rsqrt(precision), *_DEVIATIONS)


def _of_a_recording(key: Array) -> Float[Array, "2 bins"]:
    keys = jax.random.split(key, 5)
    low, high = np.transpose([_LEVEL, _RISE, _BASS, (0, 1), (_NARROWEST_BINS, BINS)])
    level, rise, bass, chance, edge = low + (high - low) * jax.random.uniform(keys[0], (5,))
    curve = level + rise * _RISING + bass * _IN_THE_BASS
    curve += _WANDER @ jax.random.normal(keys[1], _WANDER.shape[1:])
    curve += _RIPPLE * jax.random.normal(keys[2], (BINS,))
    curve += (chance < _BAND_LIMITED_SHARE) * jnp.clip(_BINS - edge, 0, 6)
    return jnp.exp(curve[None] + _BETWEEN_EARS * jax.random.normal(keys[3], (2, 1)))
