"""These pure functions of one head are the whole-head prior's denoiser, mean and draws.

The network works on a head's distance from the Gaussian's mean, in the Gaussian's deviations. The
noise is shaped like that distance, so an untrained network leaves the Gaussian as it is.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from hrtf_jax.dsp.precision import full_products
from hrtf_jax.prior.heads.layout import HEARD, POINTS, Head, mirrored
from hrtf_jax.prior.heads.noise import head_noise
from hrtf_jax.prior.heads.settings import HeadNetworkSettings
from hrtf_jax.prior.preconditioning import Parameters

_UNIT = 5.0  # In dB or samples. It and the other factors bring the inputs to about unit size.
_STEPS = 8
# The network learnt from interpolated heads, which are too smooth. With this much more noise at the
# start, draws lie as far from the mean as the validation listeners do.
_TEMPERATURE = 1.15


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class HeadPrior:
    """This is the score prior over whole heads: a pytree, and a `Population`'s `score_prior`.

    A head has the shape (434, 233). Its rows are the directions of `HEAD_DIRECTIONS`. Its columns
    are the left ear's levels in dB at bins 1 to 116, the right ear's, and the ITD in samples.

    Attributes:
        parameters: The network's weights, by name.
        mean: The mean listener's head.
        settings: The network's shape. Static.
    """

    parameters: Parameters
    mean: Head
    settings: HeadNetworkSettings = field(metadata={"static": True})


class HeadBelief(NamedTuple):
    """This is a mean and a standard deviation for each level and each ITD of a head.

    Attributes:
        mean: (434, 233), as `HeadPrior` describes a head.
        deviation: The same shape. Nine times in ten, the truth is within 1.645 deviations of the
            mean.
    """

    mean: Head
    deviation: Head


def refine_head(prior: HeadPrior, gaussian: HeadBelief) -> HeadBelief:
    """Turn the Gaussian's posterior into the score prior's, in one pass. It is pure.

    Args:
        prior: A population's `score_prior`.
        gaussian: A personal set's `posterior.gaussian`, which holds all that was measured.

    Returns:
        The corrected mean and deviation.
    """
    correction, log_scale = network_at(prior, gaussian, jnp.zeros_like(gaussian.mean), np.pi / 2)
    mean, deviation = gaussian
    return HeadBelief(mean + deviation * correction, deviation * jnp.exp(log_scale))


def denoise_head(
    prior: HeadPrior, gaussian: HeadBelief, noisy: Head, sigma: Float[Array, ""]
) -> Head:
    """Give E[head | noisy, measurements], where `noisy = head + sigma * deviation * head_noise`.

    Args:
        prior: A population's `score_prior`.
        gaussian: A personal set's `posterior.gaussian`, whose `deviation` scales the noise.
        noisy: (434, 233).
        sigma: A scalar, from 0.

    Returns:
        (434, 233).
    """
    angle, (mean, deviation) = jnp.arctan(sigma), gaussian
    state = jnp.cos(angle) * (noisy - mean) / deviation
    velocity, _ = network_at(prior, gaussian, state, angle)
    return mean + deviation * (jnp.cos(angle) * state + jnp.sin(angle) * velocity)


def draw_head(prior: HeadPrior, key: Array, gaussian: HeadBelief) -> Head:
    """Draw one head from the posterior, by Euler steps along the probability flow. It is pure.

    Args:
        prior: A population's `score_prior`.
        key: A random key.
        gaussian: A personal set's `posterior.gaussian`.

    Returns:
        (434, 233).
    """
    step = np.pi / 2 / _STEPS

    def move(state: Head, angle: Float[Array, ""]) -> tuple[Head, None]:
        return state + step * network_at(prior, gaussian, state, angle)[0], None

    angles = step * (jnp.arange(_STEPS, 0, -1) - 0.5)
    state, _ = jax.lax.scan(move, _TEMPERATURE * head_noise(key), angles)
    return gaussian.mean + gaussian.deviation * state


@full_products()
def network_at(
    prior: HeadPrior,
    gaussian: HeadBelief,
    state: Head,
    angle: Float[Array, ""] | float,
    rows: Int[Array, "n"] | None = None,
    kept: Array | None = None,
) -> tuple[Array, Array]:
    """Give the velocity towards angle 0 of `state = cos(angle) * distance + sin(angle) * noise`.

    At a right angle that is the distance itself, and the second result is the log of its error.
    Both are heads, or with `rows` the `ear_fields` at those.
    """
    from hrtf_jax.prior.heads.network import HeadNetwork, Inputs  # Flax is slow to import.
    from hrtf_jax.prior.modules import assembled

    def centred(head: Head) -> Array:
        return ear_fields(head - head.mean(0, keepdims=True)) / _UNIT

    departure, signal = gaussian.mean - prior.mean, jnp.cos(angle) * state
    inputs = Inputs(
        centred(gaussian.mean).at[0].set(0),  # The ITD itself is far too large to tell anything.
        centred(departure),
        jnp.tanh(ear_fields(departure).mean(-1, keepdims=True) / (2 * _UNIT)),
        jnp.log(jnp.abs(ear_fields(gaussian.deviation)) / 2),
        ear_fields(signal),
        ear_fields(2 * signal * gaussian.deviation / _UNIT),
    )
    network = assembled(HeadNetwork, prior.settings, prior.parameters)
    wanted = jnp.arange(len(POINTS)) if rows is None else rows
    velocity, log_scale = jnp.moveaxis(network(inputs, jnp.asarray(angle), wanted, kept), -1, 0)
    if rows is not None:
        return velocity, log_scale
    return _as_head(velocity, -1), _as_head(log_scale, 1)


def ear_fields(head: Head) -> Float[Array, "columns 2 points"]:
    """Give the ITD and the left ear's levels, of the head and of its mirror image."""
    both = jnp.stack([head, mirrored(head)])
    return jnp.concatenate([both[..., -1:], both[..., : len(HEARD)]], -1).transpose(2, 0, 1)


def _as_head(ears: Float[Array, "columns 2 points"], itd_sign: int) -> Head:
    """Each ear has its own opinion of the ITD, and they count alike."""
    left, right = (
        jnp.hstack([ear[1:].T, jnp.zeros_like(ear[1:].T), sign * ear[:1].T / 2])
        for ear, sign in zip(ears.swapaxes(0, 1), (1, -itd_sign), strict=True)
    )
    return left + mirrored(right)
