"""The noise of the diffusion over whole heads goes together as the Gaussian's errors do."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hrtf_jax.dsp.precision import full_products
from hrtf_jax.prior.heads.layout import CUES, HEARD, POINTS, Head, chords_deg, matern, mirrored

# Matched to those errors on the validation listeners.
_LEVEL_DEG, _LEVEL_BINS, _ITD_DEG, _SYMMETRY = 19.0, 5.0, 20.0, 0.27
_JITTER = 1e-4


@full_products()
def head_noise(key: Array) -> Head:
    """Draw the noise of `denoise_head`, of about unit variance and alike nearby. It is pure.

    Args:
        key: A random key.

    Returns:
        (434, 233).
    """
    over_directions, over_bins, of_itds = _roots()
    white = jax.random.normal(key, (len(POINTS), CUES))
    levels = (over_directions @ white[:, :-1]).reshape(-1, len(HEARD)) @ over_bins.T
    noise = jnp.hstack([levels.reshape(len(POINTS), -1), of_itds @ white[:, -1:]])
    return (noise + _SYMMETRY * mirrored(noise)) / np.hypot(1, _SYMMETRY)


@functools.cache
def _roots() -> list[np.ndarray]:
    apart_deg, apart_bins = chords_deg(POINTS, POINTS), np.abs(HEARD[:, None] - HEARD)
    covariances = (
        np.exp(-apart_deg / _LEVEL_DEG),
        np.exp(-apart_bins / _LEVEL_BINS),
        matern(apart_deg / _ITD_DEG),
    )
    return [
        np.linalg.cholesky(one + _JITTER * np.eye(len(one))).astype(np.float32)
        for one in covariances
    ]
