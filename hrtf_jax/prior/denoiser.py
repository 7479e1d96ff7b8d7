"""The prior as pure functions of one example: its denoiser and its score."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hrtf_jax.dsp.conventions import BINS
from hrtf_jax.prior.features import Normalisation
from hrtf_jax.prior.gaussian import Gaussian, GaussianPrior, gaussian_at
from hrtf_jax.prior.network import Parameters, apply_network
from hrtf_jax.prior.settings import NetworkSettings

Features = Float[Array, "2 features"]
Denoiser = Callable[[Features, Float[Array, ""]], Features]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Prior:
    """A pytree: pass it to jitted functions as an argument."""

    parameters: Parameters
    normalisation: Normalisation
    gaussian: GaussianPrior
    settings: NetworkSettings = field(metadata={"static": True})


def denoise(
    prior: Prior, noisy: Features, sigma: Float[Array, ""], direction: Float[Array, "3"]
) -> Features:
    """E[clean | noisy], for `noisy = clean + sigma * white noise`.

    `direction` is a unit vector, or zeros for a direction that is unknown.
    """
    return denoiser_at(prior, direction)(noisy, sigma)


def score(
    prior: Prior, noisy: Features, sigma: Float[Array, ""], direction: Float[Array, "3"]
) -> Features:
    """The gradient of log p(noisy), by Tweedie's formula: (denoised - noisy) / sigma²."""
    return (denoise(prior, noisy, sigma, direction) - noisy) / sigma**2


def denoiser_at(prior: Prior, direction: Float[Array, "3"]) -> Denoiser:
    """`denoise` for one direction, with what depends on it alone computed once."""
    gaussian = gaussian_at(prior.gaussian, direction)
    return lambda noisy, sigma: denoise_with_scale(prior, gaussian, noisy, sigma, direction)[0]


def denoise_with_scale(
    prior: Prior,
    gaussian: Gaussian,
    noisy: Features,
    sigma: Float[Array, ""],
    direction: Float[Array, "3"],
) -> tuple[Features, Features]:
    """The denoised features, `skip + scale * network`, and that scale, which weights the loss.

    EDM preconditioning takes the data for white and of unit variance. With `gaussian_residual`
    the same is done for the fitted Gaussian, so an untrained network ties with it.
    """
    if prior.settings.gaussian_residual:
        skip = gaussian.denoise(noisy, sigma)
        variance = _per_bin(gaussian.variances)
        error = _error_variance(variance, sigma)
        true_error = _error_variance(gaussian.eigenvalues, sigma).mean(-1, keepdims=True)
        scale = jnp.sqrt(error * true_error / error.mean(-1, keepdims=True))
        level = jnp.sqrt(_per_bin(gaussian.mean**2) + variance)
        magnitude = 0.5 * jnp.log(_per_bin(skip**2) + scale**2)
        inputs = [
            skip / level,
            (skip - gaussian.mean) / jnp.sqrt(variance),
            (noisy - skip) / sigma,
            0.5 * (magnitude - jnp.log(level))[:, :BINS],
            0.5 * jnp.log(scale / level)[:, :BINS],
        ]
    else:
        skip = noisy / (1 + sigma**2)
        scale = jnp.full_like(noisy, sigma / jnp.sqrt(1 + sigma**2))
        inputs = [noisy / jnp.sqrt(1 + sigma**2)]
    channels = jnp.concatenate([part.reshape(-1, BINS) for part in inputs]).T
    output = apply_network(
        prior.settings, prior.parameters, channels, direction, jnp.log(sigma) / 4
    )
    return skip + scale * output.T.reshape(noisy.shape), scale


def noise_level(
    progress: Float[Array, "*n"], sigma_max: float, sigma_min: float, rho: float
) -> Float[Array, "*n"]:
    """Karras et al.'s schedule: `sigma_max` at progress 0, `sigma_min` at 1."""
    high, low = sigma_max ** (1 / rho), sigma_min ** (1 / rho)
    return (high + progress * (low - high)) ** rho


def sample_prior(prior: Prior, key: Array, direction: Float[Array, "3"]) -> Features:
    """One draw from the prior, by Euler steps along the probability flow."""
    denoiser = denoiser_at(prior, direction)
    sigmas = jnp.append(noise_level(jnp.linspace(0, 1, 64), 10.0, 0.01, 7.0), 0.0)

    def step(noisy: Features, levels: tuple[Array, Array]) -> tuple[Features, None]:
        denoised = denoiser(noisy, levels[0])
        return denoised + levels[1] / levels[0] * (noisy - denoised), None

    start = sigmas[0] * jax.random.normal(key, (2, 2 * BINS))
    return jax.lax.scan(step, start, (sigmas[:-1], sigmas[1:]))[0]


def _error_variance(variance: Array, sigma: Float[Array, ""]) -> Array:
    return variance * sigma**2 / (variance + sigma**2)


def _per_bin(values: Features) -> Features:
    """Average each bin's real and imaginary entries."""
    return jnp.tile(values[:, :BINS] + values[:, BINS:], (1, 2)) / 2
