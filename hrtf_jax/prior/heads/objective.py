"""This gives the loss of the prior over whole heads, as the optimiser takes it."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hrtf_jax.dsp.conventions import INTERVAL_DEVIATIONS
from hrtf_jax.prior.heads.denoiser import (
    HeadBelief,
    HeadPrior,
    ear_fields,
    network_at,
)
from hrtf_jax.prior.heads.layout import MIRRORED, POINTS, stretched
from hrtf_jax.prior.heads.noise import head_noise
from hrtf_jax.prior.heads.settings import HeadTrainingSettings

_UNAIDED = 0.7  # The share of examples with no noisy head, which is how sets are completed.
_TYPICAL_DB = 2.5  # An LSD that weighs as much as a denoising error of one deviation.
_ITD_WEIGHT, _INTERVAL_WEIGHT = 0.05, 0.3
_COVERAGE = 0.9
_LARGEST_ERROR = 7.0  # In deviations. Beyond it lie faults of the measurement.


class HeadExamples(NamedTuple):
    """These are heads as the Gaussian completed them, in half precision."""

    mean: Float[np.ndarray, "n points cues"]
    deviation: Float[np.ndarray, "n points cues"]
    error: Float[np.ndarray, "n points cues"]  # The truth less the mean, in deviations.
    known: Float[np.ndarray, "n points"]  # From 0 to 1: whether the truth was measured nearby.


def head_loss(
    prior: HeadPrior,
    key: Array,
    examples: HeadExamples,
    settings: HeadTrainingSettings,
    augmented: bool,
) -> Float[Array, "1"]:
    """Give one example's LSD and the pinball loss of its intervals, or its denoising error."""
    row_key, kind_key, noise_key, unknown_key, rows_key, dropout_key = jax.random.split(key, 6)
    row = jax.random.randint(row_key, (), 0, len(examples.known))
    mean, deviation, error, known = (field[row].astype(jnp.float32) for field in examples)
    unaided, progress, size = jax.random.uniform(kind_key, (3,))
    kept = None
    if augmented:
        stretch = settings.stretch * (2 * size - 1)
        mean, deviation, error, usual = (
            stretched(one, stretch) for one in (mean, jnp.log(deviation), error, prior.mean)
        )
        prior, deviation = replace(prior, mean=usual), jnp.exp(deviation)
        shape = len(settings.network.global_dilations), 1, 2, settings.network.global_width
        kept = jax.random.bernoulli(dropout_key, 1 - settings.dropout, shape) / (
            1 - settings.dropout
        )
    error = error.clip(-_LARGEST_ERROR, _LARGEST_ERROR)
    angle = np.pi / 2 * jnp.where(unaided < _UNAIDED, 1, progress)
    # Where no truth was measured, the noisy head holds a draw from the Gaussian.
    whole = known[:, None] * error + jnp.sqrt(1 - known[:, None] ** 2) * head_noise(unknown_key)
    noise = head_noise(noise_key)
    state = jnp.cos(angle) * whole + jnp.sin(angle) * noise
    wanted = jnp.where(unaided < _UNAIDED, error, jnp.sin(angle) * whole - jnp.cos(angle) * noise)
    known = jnp.minimum(known, known[MIRRORED])  # The right ear is scored at the mirrored rows.
    rows = jax.random.choice(rows_key, len(POINTS), (settings.directions,), False, known + 1e-9)
    found, log_scale = network_at(prior, HeadBelief(mean, deviation), state, angle, rows, kept)
    missed = found - ear_fields(wanted)[..., rows]
    missed_db = missed[1:] * ear_fields(deviation)[1:, :, rows]
    beyond = jax.lax.stop_gradient(jnp.abs(missed)) - INTERVAL_DEVIATIONS * jnp.exp(log_scale)
    completing = (
        jnp.sqrt(jnp.mean(missed_db**2, 0)).mean() / _TYPICAL_DB
        + _ITD_WEIGHT * jnp.abs(missed[0]).mean()
        + _INTERVAL_WEIGHT * jnp.maximum(_COVERAGE * beyond, (_COVERAGE - 1) * beyond).mean()
    )
    denoising = jnp.mean(missed[1:] ** 2) + _ITD_WEIGHT * jnp.mean(missed[0] ** 2)
    return jnp.where(unaided < _UNAIDED, completing, denoising / 2)[None]
