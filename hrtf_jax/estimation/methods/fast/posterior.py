"""The features under a Gaussian likelihood, which enters the denoiser in closed form."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hrtf_jax.dsp.linalg import cholesky, solve_lower
from hrtf_jax.estimation.methods.fast.settings import FastSettings
from hrtf_jax.prior.denoiser import Prior, noise_level, refine
from hrtf_jax.prior.gaussian import Axes, Features, Gaussian
from hrtf_jax.prior.preconditioning import LogMagnitude, log_magnitudes

Samples = Float[Array, "samples 2 features"]
# From noisy features and their sigma to the mean of the clean ones under the likelihood too, and
# their log-magnitudes if the network gives those.
Guided = Callable[[Features, Float[Array, ""]], tuple[Features, LogMagnitude | None]]


_DRAWS = 128  # They cost little, and fewer would leave their scatter in the estimate.


class Posterior(NamedTuple):
    mean: Features
    draws: Samples  # To take the log-magnitudes' mean and spread from.
    samples: Samples | None  # Under the prior itself, if they are to be kept.


class Likelihood(NamedTuple):
    """log p(data | x) = information @ x - x @ precision @ x / 2 + constant, for each ear."""

    precision: Float[Array, "2 features features"]
    information: Float[Array, "2 features"]

    def pull(self, features: Features) -> Features:
        """The gradient of that."""
        return self.information - jnp.matvec(self.precision, features)


def posterior_of(
    key: Array,
    prior: Prior,
    direction: Float[Array, "3"],
    likelihood: Likelihood,
    log_spread: Float[Array, "2"],
    settings: FastSettings,
) -> Posterior:
    """`log_spread` is the size that was fitted to each ear's covariance in the Gaussian."""
    gaussian = prior.gaussian_at(direction)
    by_network = settings.prior == "score"
    at_once = by_network and prior.settings.takes_any_noise
    if not at_once:  # Such a network finds the spread for itself.
        narrowed = jnp.exp(jnp.minimum(log_spread, 0) / 2)[:, None, None]
        gaussian = gaussian._replace(root=gaussian.root * narrowed)
    posterior, kept = gaussian_posterior(gaussian, likelihood), settings.keep_samples
    if not by_network:
        samples = draw(key, posterior, settings.samples) if kept else None
        return Posterior(posterior.mean, draw(key, posterior, _DRAWS), samples)
    guided = guided_denoiser(prior, direction, likelihood, posterior)
    if not at_once:
        samples = diffuse(key, posterior, guided, settings)
        return Posterior(samples.mean(0), samples, samples if kept else None)
    # At an infinite sigma the likelihood is all the evidence, and the answer is the posterior's.
    mean, level = guided(posterior.mean, jnp.float32(jnp.inf))
    draws = _with_log_magnitudes(draw(key, posterior._replace(mean=mean), _DRAWS), level)
    return Posterior(mean, draws, diffuse(key, posterior, guided, settings) if kept else None)


def gaussian_posterior(gaussian: Gaussian, likelihood: Likelihood) -> Axes:
    """Its covariance is R (I + RᵀJR)⁻¹ Rᵀ, for the prior's root R and the precision J."""
    root = gaussian.root
    inner = root.mT @ likelihood.precision @ root
    # Raising the diagonal keeps float32 rounding from making the factor NaN.
    raised = inner + (1 + 1e-5 * inner) * jnp.eye(root.shape[-1])[None]
    root = solve_lower(cholesky(raised), root.mT).mT
    shift = jnp.matvec(root, jnp.matvec(root.mT, likelihood.pull(gaussian.mean)))
    return Gaussian(gaussian.mean + shift, root).axes()


def guided_denoiser(
    prior: Prior, direction: Float[Array, "3"], likelihood: Likelihood, posterior: Axes
) -> Guided:
    """The network's denoiser, given the likelihood that made `posterior` too.

    A network that takes any noise is handed the Gaussian's belief from both. Another's answer d is
    moved to d + P (h - J d), with P the covariance of that belief, which is exact for a Gaussian.
    """
    gaussian = prior.gaussian_at(direction)
    if prior.settings.takes_any_noise:

        def given_both(
            noisy: Features, sigma: Float[Array, ""]
        ) -> tuple[Features, LogMagnitude | None]:
            belief = posterior.given(noisy, sigma)
            belief = belief._replace(pull=belief.pull + likelihood.pull(belief.mean))
            denoised = refine(prior, gaussian, belief, noisy, sigma, direction)
            return denoised.features, denoised.log_magnitude

        return given_both
    axes = gaussian.axes()

    def corrected(noisy: Features, sigma: Float[Array, ""]) -> tuple[Features, None]:
        clean = refine(prior, gaussian, axes.given(noisy, sigma), noisy, sigma, direction).features
        along = jnp.matvec(posterior.vectors.mT, likelihood.pull(clean))
        return clean + jnp.matvec(
            posterior.vectors, along / (1 / posterior.values + sigma**-2)
        ), None

    return corrected


def paired_noise(key: Array, shape: tuple[int, ...]) -> Array:
    """Normal draws in opposite pairs, which cancel in the mean as far as the map is linear."""
    half = jax.random.normal(key, (shape[0] // 2, *shape[1:]))
    return jnp.concatenate([half, -half])


def draw(key: Array, gaussian: Axes, count: int) -> Samples:
    white = paired_noise(key, (count, *gaussian.mean.shape)) * jnp.sqrt(gaussian.values)[None]
    return gaussian.mean[None] + jnp.einsum("eij,sej->sei", gaussian.vectors, white)


def diffuse(key: Array, posterior: Axes, guided: Guided, settings: FastSettings) -> Samples:
    """Draws under the prior that `guided` stands for, by reverse diffusion."""
    progress = jnp.linspace(0, 1, settings.diffusion_steps)
    sigmas = noise_level(progress, settings.sigma_max, settings.sigma_min, settings.rho)

    def step(noisy: Samples, levels: tuple[Array, Array]) -> tuple[Samples, None]:
        sigma, next_sigma = levels
        clean, _ = jax.vmap(guided, (0, None))(noisy, sigma)
        return clean + next_sigma / sigma * (noisy - clean), None

    # At the first noise level the two priors are alike, so the Gaussian's draws are the start.
    start_key, noise_key = jax.random.split(key)
    start = draw(start_key, posterior, settings.samples)
    noisy = start + sigmas[0] * paired_noise(noise_key, start.shape)
    return jax.lax.scan(step, noisy, (sigmas, jnp.append(sigmas[1:], 0)))[0]


def _with_log_magnitudes(draws: Samples, level: LogMagnitude | None) -> Samples:
    """The Gaussian's draws keep their phases, and take the network's centre and spread."""
    if level is None:
        return draws
    logs = jax.vmap(log_magnitudes)(draws)
    standard = (logs - logs.mean(0)[None]) / (logs.std(0) + 1e-6)[None]
    wanted = level.median[None] + standard * 2**0.5 * level.error[None]
    return draws * jnp.tile(jnp.exp(wanted - logs), (1, 1, 2))
