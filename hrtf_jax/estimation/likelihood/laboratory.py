"""This finds the prior's laboratory that a task is most like, by the likelihood of its taps.

Each has its own colour, bass phase and top octave. A user's equipment is mostly like none of them,
and gets the first: heads of all laboratories under random colours.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from hrtf_jax.dsp.linalg import solve_lower
from hrtf_jax.estimation.likelihood.direct_sound import (
    expected_power,
    paired_onsets,
    searched_windows,
    template,
)
from hrtf_jax.estimation.likelihood.observation import (
    Context,
    observe,
    stationary_covariance,
)
from hrtf_jax.estimation.likelihood.triangles import lower_root, reflected, to_diagonals
from hrtf_jax.estimation.response.early import Early
from hrtf_jax.prior.denoiser import Prior

# Tuned on the validation listeners of the four databases, and on two dummy heads of others.
_TAPS = 160  # Later ones are nearly all the room's.
_DELAYS = np.arange(_TAPS, dtype=np.float32)
_REFLECTIONS = 1.2e-2 * (0.03 + np.clip((_DELAYS - 10) / 50, 0, 1)) * (_DELAYS >= 12)
_KNOWN_ODDS = 6.0  # In nats. Missing a laboratory costs more than taking a close one for it.
_SLACK = 1e-6  # In every tap, over the HRIR's energy.
_FREEDOM = 24  # Of the misfit's Student's t, which stands in for fitting the reflections.
_GAINS = np.outer([1, -1], np.exp(np.linspace(-0.5, 0.5, 9))).reshape(-1, 1, 1).astype(np.float32)


def recognise(prior: Prior, early: Early, context: Context) -> Prior:
    """Give the prior of the likeliest laboratory."""
    if len(prior.laboratories) == 1:
        return prior
    unknown = np.arange(len(prior.laboratories)) < prior.first_measured
    costs = laboratory_costs(prior, early, context) + _KNOWN_ODDS * unknown
    return prior.of_laboratory(costs.argmin())


def laboratory_costs(
    prior: Prior, early: Early, context: Context, taps: int = _TAPS
) -> Float[Array, "laboratories"]:
    """Give -log p(the first taps | laboratory), at the best onsets, gain and polarity."""
    power = expected_power(prior.gaussian_at(context.direction), prior.normalisation)
    observation = observe(early, power, context.bandwidth_hz)
    windows, error = searched_windows(observation), stationary_covariance(observation.error)
    windows, error = windows[:, :taps], error[:, :taps, :taps]

    def cost(index: Int[Array, ""]) -> Float[Array, ""]:
        one = prior.of_laboratory(index)
        expected = template(
            one.gaussian_at(context.direction), one.normalisation, observation.passed, taps
        )
        moment = expected.covariance + expected.mean[:, :, None] * expected.mean[:, None]
        covariance = (
            expected.covariance
            + reflected(jnp.stack([_REFLECTIONS[:taps]] * 2), to_diagonals(moment))
            + error
            + _SLACK * jnp.trace(moment, axis1=1, axis2=2)[:, None, None] * jnp.eye(taps)[None]
        )
        root = lower_root(covariance)
        white = solve_lower(root, jnp.concatenate([expected.mean[..., None], windows], -1))
        mean, heard = white[..., :1], white[..., 1:]
        distance = (
            jnp.sum(heard**2, 1)[None]
            - 2 * _GAINS * jnp.sum(mean * heard, 1)[None]
            + _GAINS**2 * jnp.sum(mean**2, 1)[None]
        )
        misfit = (_FREEDOM + taps) / 2 * jnp.log1p(distance / _FREEDOM)
        volume = jnp.log(jnp.diagonal(root, axis1=1, axis2=2)).sum()
        # Case by case, since XLA's own minimum of so many values is slow on a CPU.
        least = functools.reduce(jnp.minimum, paired_onsets(misfit, context.expected_itd))
        return least.min() + volume

    return jax.lax.map(cost, jnp.arange(len(prior.laboratories)))
