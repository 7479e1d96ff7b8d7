"""The loss of the prior over one direction is denoising score matching."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from hrtf_jax.dsp.directions import MIRROR
from hrtf_jax.prior.dataset import Examples, through_unknown_equipment
from hrtf_jax.prior.denoiser import Prior, refine
from hrtf_jax.prior.features import warp
from hrtf_jax.prior.noise import draw_noise
from hrtf_jax.prior.preconditioning import log_magnitudes
from hrtf_jax.prior.settings import TrainingSettings

_UNKNOWN_SHARE = 0.25  # Of the examples, to be heard through unknown equipment.


def group_loss(
    prior: Prior, key: Array, examples: Examples, settings: TrainingSettings, augmented: bool
) -> Float[Array, "group"]:
    """Give the loss of a few examples that share a laboratory, a region and a noise spectrum.

    It is mean(((denoised - clean) / scale)²), about 1 when untrained. For a network that takes
    any noise, it is the root of that in each ear, so that a few odd ears do not lead the training,
    plus half the negative log-likelihood of the log-magnitudes.
    """
    group_key, level_key, noise_key = jax.random.split(key, 3)
    laboratory, hrtfs, directions, told = _draw_group(group_key, examples, settings, augmented)
    prior = prior.of_laboratory(laboratory)
    sigma, deviation = draw_noise(level_key, prior.normalisation.scale, settings)
    root = prior.gaussian_at(directions[0]).root

    def one(key: Array, hrtf: Array, direction: Array, told: Array) -> Float[Array, ""]:
        clean = prior.normalisation.to_features(hrtf)
        noisy = clean + deviation * jax.random.normal(key, clean.shape)
        gaussian = prior.gaussian_at(direction)._replace(root=root)
        denoised = refine(prior, gaussian, gaussian.given(noisy, deviation**2), noisy, sigma, told)
        squared = jnp.mean(((denoised.features - clean) / denoised.scale) ** 2, -1)
        if (level := denoised.log_magnitude) is None:
            return squared.mean()
        surprise = jnp.abs(level.median - log_magnitudes(clean)) / level.error + level.log_scale
        return jnp.sqrt(squared).mean() + surprise.mean() / 2

    return jax.vmap(one)(jax.random.split(noise_key, len(hrtfs)), hrtfs, directions, told)


def _draw_group(
    key: Array, examples: Examples, settings: TrainingSettings, augmented: bool
) -> tuple[Int[Array, ""], Array, Float[Array, "group 3"], Float[Array, "group 3"]]:
    """Draw the laboratory, the HRTFs, their directions, and those as the network is told."""
    row_key, colour_key, kind_key, jitter_key = jax.random.split(key, 4)
    rows = examples.draw(row_key, settings.group_size)
    laboratory, hrtfs, directions = (
        examples.laboratory[rows[0]],
        examples.hrtfs[rows],
        examples.directions[rows],
    )
    unknown, mirrored, dropped, size = jax.random.uniform(kind_key, (4,))
    if settings.equipment_db:
        coloured = jax.vmap(through_unknown_equipment, (0, None, 0, None))(
            jax.random.split(colour_key, len(rows)), examples, rows, settings.equipment_db
        )
        hrtfs = jnp.where(unknown < _UNKNOWN_SHARE, coloured, hrtfs)
        laboratory = jnp.where(unknown < _UNKNOWN_SHARE, 0, laboratory + 1)
    if not augmented:
        return laboratory, hrtfs, directions, directions
    mirrored = settings.mirror & (mirrored < 0.5)
    hrtfs = warp(jnp.where(mirrored, hrtfs[:, ::-1], hrtfs), settings.stretch * (2 * size - 1))
    directions = jnp.where(mirrored, directions * MIRROR[None], directions)
    told = directions + settings.direction_noise * jax.random.normal(jitter_key, directions.shape)
    told /= jnp.linalg.norm(told, axis=-1, keepdims=True)
    kept = dropped >= settings.direction_dropout
    return laboratory, hrtfs, kept * directions, kept * told
