"""This says what the network is shown, and what its output means.

EDM preconditioning takes the data for white and of unit variance. With `gaussian_residual` the same
is done for the fitted Gaussian: the network corrects that Gaussian's belief in units of its error,
so an untrained network ties with it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from hrtf_jax.dsp.conventions import BINS
from hrtf_jax.prior.gaussian import Belief, Features, Gaussian

Parameters = dict[str, Array]  # The network's, by name.
PerBin = Float[Array, "2 bins"]
# From the channels and the noise's level to the output's channels.
Network = Callable[[Float[Array, "inputs bins"], Float[Array, ""]], Float[Array, "outputs bins"]]

_MEDIAN_OF_NOISE = 1.386  # Of a complex Gaussian's power, over the variance of each part: ln 4.
_RUNAWAY = 30.0  # In the Gaussian's deviations. Chosen, and not tuned.


class LogMagnitude(NamedTuple):
    """This is a Laplace distribution in each bin, which the mean of the features does not tell."""

    median: PerBin
    log_scale: PerBin  # Its mean absolute error is unit * exp(log_scale).
    unit: PerBin  # What the Gaussian expects of that.

    @property
    def error(self) -> PerBin:
        return self.unit * jnp.exp(self.log_scale)


class Denoised(NamedTuple):
    features: Features  # Their mean.
    scale: Features  # The error that is expected of them, which weights the loss.
    log_magnitude: LogMagnitude | None = None


def plain(network: Network, noisy: Features, sigma: Float[Array, ""]) -> Denoised:
    """Precondition as the paper does."""
    scale = jnp.full_like(noisy, sigma / jnp.sqrt(1 + sigma**2))
    output = network(_channels(noisy / jnp.sqrt(1 + sigma**2)), jnp.log(sigma) / 4)
    return Denoised(noisy / (1 + sigma**2) + scale * output.reshape(noisy.shape), scale)


def under_white_noise(
    network: Network, gaussian: Gaussian, belief: Belief, sigma: Float[Array, ""]
) -> Denoised:
    variance = _per_bin(gaussian.variances)
    error = variance * sigma**2 / (variance + sigma**2)
    scale = jnp.sqrt(error * (belief.variances.mean(-1) / error.mean(-1))[:, None])
    level = jnp.sqrt(_per_bin(gaussian.mean**2) + variance)
    magnitude = jnp.sqrt(_per_bin(belief.mean**2) + scale**2)
    channels = _channels(
        belief.mean / _both(level),
        (belief.mean - gaussian.mean) / _both(jnp.sqrt(variance)),
        belief.pull * sigma,
        0.5 * jnp.log(magnitude / level),
        0.5 * jnp.log(scale / level),
    )
    output = network(channels, jnp.log(sigma) / 4).reshape(belief.mean.shape)
    return Denoised(belief.mean + _both(scale) * output, _both(scale))


def under_any_noise(
    network: Network, gaussian: Gaussian, belief: Belief, unit: Float[Array, "bins"]
) -> Denoised:
    """The belief holds all that the evidence says, so the network needs no noise level.

    Heads differ from a Gaussian mostly along and across each bin's own phase, so the network sees
    and answers in that frame too. `unit` is the features' own, and tells the laboratory.
    """
    scale, variance = jnp.sqrt(_per_bin(belief.variances)), _per_bin(gaussian.variances)
    level = jnp.sqrt(_per_bin(gaussian.mean**2) + variance)
    magnitude = jnp.sqrt(2 * _per_bin(belief.mean**2) + _MEDIAN_OF_NOISE * scale**2)
    phasor = _complex(belief.mean) / magnitude
    turn = jnp.pad(phasor[:, 1:] * phasor[:, :-1].conj(), ((0, 0), (1, 0)))
    pull = belief.pull * _both(scale)
    channels = _channels(
        _parts(phasor),
        _parts(turn),
        (belief.mean - gaussian.mean) / _both(jnp.sqrt(variance)),
        2 * pull,
        2 * _parts(_complex(pull) * phasor.conj()),
        jnp.log(magnitude / level),
        0.5 * jnp.log(scale / level),
        2 * scale / magnitude - 1,
        0.5 * jnp.log(level),
        0.5 * jnp.log(unit),
    )
    output = network(channels, jnp.log(scale).mean() / 4).reshape(6, 2, BINS)
    # Far from all that it has learnt, a network can run away. The Gaussian's answer then stands.
    output = jnp.where(jnp.abs(output).max() > _RUNAWAY, 0, output)
    change = jax.lax.complex(output[0], output[1]) + jax.lax.complex(output[2], output[3]) * phasor
    relative = scale / magnitude
    log_magnitude = LogMagnitude(jnp.log(magnitude) + relative * output[4], output[5], relative)
    return Denoised(belief.mean + _parts(scale * change), _both(scale), log_magnitude)


def log_magnitudes(features: Features) -> PerBin:
    return 0.5 * jnp.log(2 * _per_bin(features**2) + 1e-20)


def _channels(*parts: Array) -> Float[Array, "inputs bins"]:
    return jnp.concatenate([part.reshape(-1, BINS) for part in parts])


def _per_bin(values: Features) -> PerBin:
    """Give the mean of each bin's real and imaginary entries."""
    return (values[:, :BINS] + values[:, BINS:]) / 2


def _both(values: PerBin) -> Features:
    return jnp.tile(values, (1, 2))


def _complex(features: Features) -> Complex[Array, "2 bins"]:
    return jax.lax.complex(features[:, :BINS], features[:, BINS:])


def _parts(values: Complex[Array, "2 bins"]) -> Features:
    return jnp.concatenate([values.real, values.imag], -1)
