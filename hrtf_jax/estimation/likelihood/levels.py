"""This compares an estimate with the log-magnitudes that listeners have in its direction."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int

from hrtf_jax.dsp.conventions import band
from hrtf_jax.dsp.filtering import bell
from hrtf_jax.dsp.linalg import cholesky, solve_lower
from hrtf_jax.prior.denoiser import Prior
from hrtf_jax.prior.equipment import colour_covariance
from hrtf_jax.prior.features import FEATURES

DB_PER_NEPER = 20 / np.log(10)
MATCHED: Int[np.ndarray, "matched"] = np.flatnonzero(band(300, 17_800))
_DRAWS = 512
# Tuned on the validation listeners of four databases, the measured rooms and the live takes.
_COLOUR_WIDTH = 0.25  # In log frequency.
SMOOTH = bell(np.log(MATCHED + 2.0) / _COLOUR_WIDTH)
# Tuned on the validation listeners, and on two dummy heads of other laboratories.
_LEVELLED = MATCHED[:22]  # Up to 4 kHz, above which listeners differ too much.
_COLOURS_DB = np.array([0, 1.5, 3, 6])  # The spreads that the equipment's colour may have.
_UNCOLOURED_ODDS = 5.0  # In nats, where a laboratory was recognised.
_OFFSET_DOUBT = 0.4  # Its share that stays in doubt, if a laboratory's level had set the gain.
_RIPPLE = 0.04  # In nepers: no bin is known better.


def equipment(level: float, colour: float, ripple: float) -> Float[np.ndarray, "matched matched"]:
    """Give the covariance of a level, a smooth colour and ripple of these deviations, in nepers."""
    return level**2 + colour**2 * SMOOTH + ripple**2 * np.eye(len(MATCHED))


class Levels(NamedTuple):
    """This is an estimate beside the prior, in nepers."""

    estimate: Float[Array, "2 matched"]
    mean: Float[Array, "2 matched"]
    covariance: Float[Array, "2 matched matched"]

    @property
    def surplus(self) -> Float[Array, "2 matched"]:
        return self.estimate - self.mean


def levels_beside_prior(
    hrtf: Complex[Array, "2 bins"], prior: Prior, direction: Float[Array, "3"]
) -> Levels:
    """For unknown equipment the first real laboratory stands in, whose spread is of heads alone."""
    prior = prior.of_laboratory(jnp.maximum(prior.laboratory, prior.first_measured))
    gaussian, normalisation = prior.gaussian_at(direction), prior.normalisation
    white = jax.random.normal(jax.random.key(0), (1, _DRAWS, FEATURES))
    draws = white @ gaussian.root.mT
    levels = _log_magnitudes(normalisation.to_hrtf(gaussian.mean[:, None] + draws))
    mean = levels.mean(1)
    spread = levels - mean[:, None]
    return Levels(_log_magnitudes(hrtf), mean, spread.mT @ spread / _DRAWS)


def level_offset(
    levels: Levels,
    error: Float[Array, "2 bins"],
    gain_variance: Float[Array, ""],
    unknown: Bool[Array, ""],
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """Say how far an estimate is above the level convention in nepers, and its level's variance.

    The gain was fitted over the whole bass and midrange, which coloured equipment misleads. So
    colours of several sizes are weighed, each of which leaves the convention's band as it is.
    """
    count = len(_LEVELLED)
    heads = levels.covariance[:, :count, :count] + jax.vmap(jnp.diag)(
        error[:, _LEVELLED] + _RIPPLE**2
    )
    colour = np.tile(colour_covariance()[np.ix_(_LEVELLED, _LEVELLED)], (1, 2, 2))
    roots = cholesky(
        jax.scipy.linalg.block_diag(*heads)[None] + _COLOURS_DB[:, None, None] ** 2 * colour
    )
    columns = jnp.stack([levels.surplus[:, :count].ravel(), jnp.ones(2 * count)], -1)
    white = solve_lower(roots, jnp.stack([columns] * len(roots)))
    surplus, ones = white[..., 0], white[..., 1]
    variances = 1 / jnp.sum(ones**2, -1)
    offsets = jnp.sum(surplus * ones, -1) * variances
    misfit = jnp.sum(surplus**2, -1) - offsets**2 / variances
    cost = (misfit - jnp.log(variances)) / 2 + jnp.log(jnp.diagonal(roots, 0, 1, 2)).sum(-1)
    chance = jax.nn.softmax(-cost.at[0].add(jnp.where(unknown, jnp.inf, -_UNCOLOURED_ODDS)))
    offsets, variances = offsets.at[0].set(0), variances.at[0].set(gain_variance)
    offset = chance @ offsets
    doubt = _OFFSET_DOUBT * offset * ~unknown
    return offset, chance @ (variances + (offsets - offset) ** 2) + doubt**2


def _log_magnitudes(hrtf: Complex[Array, "*n bins"]) -> Float[Array, "*n matched"]:
    return jnp.log(jnp.abs(hrtf[..., MATCHED]) + 1e-6)
