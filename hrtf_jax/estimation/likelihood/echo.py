"""This finds a reflection that came too soon to be told from the HRTF, and is still in it.

It leaves the same comb of notches in both ears, which no listener has. The comb is matched to the
estimate's log-magnitudes by generalised least squares, under their spread in the prior.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hrtf_jax.dsp.alignment import delay_phasor
from hrtf_jax.dsp.linalg import cholesky, solve_lower
from hrtf_jax.estimation.likelihood.levels import MATCHED, Levels, equipment
from hrtf_jax.estimation.likelihood.surface import Surface
from hrtf_jax.estimation.response.early import smooth_bins

# Tuned on the validation listeners of three databases, with and without a ceiling's reflection 3 to
# 36 taps late, and on the measured rooms and the live takes.
_DELAYS = np.arange(3, 40, 0.25, dtype=np.float32)
_AMPLITUDE = 0.7
_EQUIPMENT = equipment(level=1, colour=0.4, ripple=0.2)
_DOUBTED_FROM, _DOUBTED_FULLY = 3.0, 5.0  # Of the evidence.
_DOUBT_SMOOTHING = 4.0  # Bins, since the notches' places are not exact.
# A reflection that was fitted this early is removed only in part, and leaves no clear comb. With
# none there, the fitted power stayed below 0.001; with one it passed 0.04.
_EARLY_TAPS, _FITTED_POWER, _LEFT_SHARE = 20, 0.01, 0.6

_COMBS = np.log(np.abs(1 + _AMPLITUDE * delay_phasor(_DELAYS).T))  # A column per delay.


class Echo(NamedTuple):
    """This is the comb that an estimate is most like."""

    delay: Float[Array, ""]  # In taps after the direct sound.
    evidence: Float[Array, ""]  # In standard deviations of listeners.
    doubt: Float[Array, "bins"]  # The deviation that it adds to the log-magnitudes: mostly 0.
    fitted: Bool[Array, ""]  # Whether the model of the room holds it, whatever the evidence.
    surface: Surface | None = None  # Of a later reflection, from a method that models the room.


def find_echo(levels: Levels, reflections: Float[Array, "2 delays"] | None = None) -> Echo:
    """`reflections` is the power that a method fitted at each delay, if it does."""
    root = cholesky(levels.covariance + _EQUIPMENT[None])
    both = solve_lower(
        root, jnp.concatenate([levels.surplus[:, :, None], np.stack([_COMBS[MATCHED]] * 2)], -1)
    )
    surplus, combs = both[..., :1], both[..., 1:]
    match, norm = jnp.sum(surplus * combs, (0, 1)), jnp.sum(combs**2, (0, 1))
    # A listener who is unusual in every way matches any comb a little.
    evidence = match / jnp.sqrt(norm * jnp.maximum(jnp.mean(surplus**2), 1))
    best = evidence.argmax()
    belief = jnp.clip((evidence[best] - _DOUBTED_FROM) / (_DOUBTED_FULLY - _DOUBTED_FROM), 0, 1)
    size, early = belief * (match / norm)[best], jnp.zeros(_EARLY_TAPS)
    if reflections is not None:
        early = reflections[:, :_EARLY_TAPS].mean(0)
    fitted = (early.sum() > _FITTED_POWER) & (belief < 1)
    best = jnp.where(fitted, jnp.abs(_DELAYS - early.argmax()).argmin(), best)
    squared = jnp.asarray(_COMBS)[:, best] ** 2
    depth = jnp.sqrt((squared + smooth_bins(squared, _DOUBT_SMOOTHING) + squared.mean()) / 3)
    doubt = jnp.where(fitted, _LEFT_SHARE, size) * depth
    return Echo(jnp.asarray(_DELAYS)[best], evidence[best], doubt, fitted)
