"""A reflection that came too soon to be told from the HRTF, and is still in an estimate.

It leaves the same comb of notches in both ears, which no listener has. The comb is matched to the
estimate's log-magnitudes by generalised least squares, under their spread in the prior.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hrtf_jax.dsp.alignment import delay_phasor
from hrtf_jax.dsp.conventions import band
from hrtf_jax.dsp.linalg import cholesky, solve_lower
from hrtf_jax.estimation.response.early import smooth_bins
from hrtf_jax.prior.features import FEATURES, Normalisation
from hrtf_jax.prior.gaussian import Gaussian

_DRAWS = 512
# Tuned on the validation listeners of three databases, with and without a ceiling's reflection 3 to
# 36 taps late, and on the measured rooms and the live takes.
_DELAYS = np.arange(3, 40, 0.25, dtype=np.float32)
_AMPLITUDE = 0.7
_MATCHED = np.flatnonzero(band(300, 17_800))
# Room for the equipment, in nepers: a level, a colour of this width in log frequency, and ripple.
_LEVEL, _COLOUR, _COLOUR_WIDTH, _RIPPLE = 1.0, 0.4, 0.25, 0.2
_DOUBTED_FROM, _DOUBTED_FULLY = 3.0, 5.0  # Of the evidence.
_DOUBT_SMOOTHING = 4.0  # Bins, since the notches' places are not exact.

_COMBS = np.log(np.abs(1 + _AMPLITUDE * delay_phasor(_DELAYS).T))  # A column per delay.


class Echo(NamedTuple):
    """The comb that an estimate is most like."""

    delay: Float[Array, ""]  # In taps after the direct sound.
    evidence: Float[Array, ""]  # In standard deviations of listeners.
    doubt: Float[Array, "bins"]  # The deviation that it adds to the log-magnitudes: mostly 0.


def find_echo(
    hrtf: Complex[Array, "2 bins"], gaussian: Gaussian, normalisation: Normalisation
) -> Echo:
    white = jax.random.normal(jax.random.key(0), (1, _DRAWS, FEATURES))
    draws = (white * jnp.sqrt(gaussian.eigenvalues)[:, None]) @ gaussian.eigenvectors
    levels = _log_magnitudes(normalisation.to_hrtf(gaussian.mean[:, None] + draws))
    mean = levels.mean(1)
    spread = levels - mean[:, None]
    position = np.log(_MATCHED + 2.0) / _COLOUR_WIDTH
    colour = _COLOUR**2 * np.exp(-0.5 * (position[:, None] - position) ** 2)
    equipment = _LEVEL**2 + colour + _RIPPLE**2 * np.eye(len(position))
    root = cholesky(spread.mT @ spread / _DRAWS + equipment[None])
    surplus = (_log_magnitudes(hrtf) - mean)[:, :, None]
    both = solve_lower(root, jnp.concatenate([surplus, np.stack([_COMBS[_MATCHED]] * 2)], -1))
    surplus, combs = both[..., :1], both[..., 1:]
    match, norm = jnp.sum(surplus * combs, (0, 1)), jnp.sum(combs**2, (0, 1))
    # A listener who is unusual in every way matches any comb a little.
    evidence = match / jnp.sqrt(norm * jnp.maximum(jnp.mean(surplus**2), 1))
    best = evidence.argmax()
    belief = jnp.clip((evidence[best] - _DOUBTED_FROM) / (_DOUBTED_FULLY - _DOUBTED_FROM), 0, 1)
    squared = jnp.asarray(_COMBS)[:, best] ** 2
    depth = jnp.sqrt((squared + smooth_bins(squared, _DOUBT_SMOOTHING) + squared.mean()) / 3)
    return Echo(jnp.asarray(_DELAYS)[best], evidence[best], belief * (match / norm)[best] * depth)


def _log_magnitudes(hrtf: Complex[Array, "*n bins"]) -> Float[Array, "*n matched"]:
    return jnp.log(jnp.abs(hrtf[..., _MATCHED]) + 1e-6)
