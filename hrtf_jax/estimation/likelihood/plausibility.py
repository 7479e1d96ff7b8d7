"""This tells whether an estimate is a pair of ears at all, with room for the equipment.

The ears' difference is the stricter test, since the loudspeaker's colour cancels in it.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hrtf_jax.dsp.conventions import BINS, FREQUENCIES_HZ
from hrtf_jax.dsp.filtering import interpolated
from hrtf_jax.dsp.linalg import cholesky, solve_lower
from hrtf_jax.estimation.likelihood.levels import DB_PER_NEPER, MATCHED, SMOOTH, Levels, equipment

_HZ = FREQUENCIES_HZ[MATCHED]
# Tuned on the validation listeners of four databases, the measured rooms and the live takes.
_SHARED, _BETWEEN = equipment(1, 0.4, 0.1), equipment(0.1, 0.1, 0.1)
_BETWEEN_BARE = equipment(0.1, 0.05, 0.08)  # Two microphones with no head.
_BALANCE = equipment(0, 0.05, 0.05) + np.diag(1e3 * (_HZ > 5_000))


class Plausibility(NamedTuple):
    """`surprise` is the higher, and `headless` the lower, for the ears' mean and difference."""

    surprise: Float[Array, ""]  # The squared distance per bin.
    lopsidedness: Float[Array, ""]  # The smoothed difference's distance, in deviations.
    headless: Float[Array, ""]  # How much better no head at all explains it, in nats.
    balance_db: Float[Array, ""]  # By how much the left ear is too loud for the direction.
    spread_db: Float[Array, "bins"]  # Of listeners: what is known with no recording.


def plausibility(levels: Levels) -> Plausibility:
    both = levels.covariance.sum(0)
    difference = levels.surplus[0] - levels.surplus[1]
    cases = (
        (levels.surplus.mean(0), both / 4 + _SHARED),
        (difference, both + _BETWEEN),
        (levels.estimate.mean(0), jnp.asarray(_SHARED)),
        (levels.estimate[0] - levels.estimate[1], jnp.asarray(_BETWEEN_BARE)),
        (difference, both + _BALANCE),
    )
    values, covariances = (jnp.stack(parts) for parts in zip(*cases, strict=True))
    roots = cholesky(covariances)
    white = solve_lower(roots, jnp.stack([values, jnp.ones_like(values)], -1))
    distance = jnp.sum(white[..., 0] ** 2, -1)
    cost = distance / 2 + jnp.log(jnp.diagonal(roots, axis1=1, axis2=2)).sum(-1)
    smooth = SMOOTH @ difference / SMOOTH.sum(1)
    return Plausibility(
        distance[:2].max() / len(MATCHED),
        jnp.sqrt(jnp.average(smooth**2 / jnp.diagonal(covariances[1]), weights=1 / _HZ)),
        jnp.min(cost[:2] - cost[2:4]),
        DB_PER_NEPER * (white[4, :, 0] @ white[4, :, 1]) / jnp.sum(white[4, :, 1] ** 2),
        DB_PER_NEPER * interpolated(jnp.sqrt(jnp.diagonal(both) / 2), np.arange(BINS) - MATCHED[0]),
    )
