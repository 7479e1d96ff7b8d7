"""Reverse diffusion under a Gaussian likelihood, corrected in closed form at every step."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hrtf_jax.dsp.linalg import eigh
from hrtf_jax.estimation.methods.fast.settings import FastSettings
from hrtf_jax.prior.denoiser import Denoiser, Features, noise_level
from hrtf_jax.prior.gaussian import Gaussian

Samples = Float[Array, "samples 2 features"]


class Likelihood(NamedTuple):
    """log p(data | x) = information @ x - x @ precision @ x / 2 + constant, for each ear."""

    precision: Float[Array, "2 features features"]
    information: Float[Array, "2 features"]


def paired_noise(key: Array, shape: tuple[int, ...]) -> Array:
    """Normal draws in opposite pairs, which cancel in the mean as far as the map is linear."""
    half = jax.random.normal(key, (shape[0] // 2, *shape[1:]))
    return jnp.concatenate([half, -half])


def sample_posterior(
    key: Array,
    likelihood: Likelihood,
    gaussian: Gaussian,
    denoiser: Denoiser | None,
    settings: FastSettings,
) -> Samples:
    """Draws under the prior that `denoiser` stands for, or without one, under `gaussian`.

    With J and h the likelihood's precision and information, and S the Gaussian's covariance, each
    denoised estimate d becomes d + (S⁻¹ + I / sigma² + J)⁻¹ (h - J d). That is exact for a Gaussian
    prior, and one eigendecomposition serves every sigma.
    """
    total = gaussian.covariance(-1) + likelihood.precision
    values, vectors = eigh(total)
    # No eigenvalue is truly below the prior's least; rounding could make one negative.
    values = jnp.maximum(values, 1 / gaussian.eigenvalues.max(-1, keepdims=True))

    def apply(matrix: Array, rows: Samples) -> Samples:
        return jnp.einsum("eij,sej->sei", matrix, rows)

    def corrected(denoised: Samples, sigma: Array | float) -> Samples:
        slope = likelihood.information[None] - apply(likelihood.precision, denoised)
        return denoised + apply(vectors, apply(vectors.mT, slope) / (values + sigma**-2)[None])

    shape = settings.samples, *gaussian.mean.shape
    start_key, noise_key = jax.random.split(key)
    spread = apply(vectors, paired_noise(start_key, shape) * jax.lax.rsqrt(values)[None])
    draws = corrected(gaussian.mean[None], jnp.inf) + spread
    if denoiser is None:
        return draws
    progress = jnp.linspace(0, 1, settings.diffusion_steps)
    sigmas = noise_level(progress, settings.sigma_max, settings.sigma_min, settings.rho)

    def step(noisy: Features, levels: tuple[Array, Array]) -> tuple[Samples, None]:
        sigma, next_sigma = levels
        clean = corrected(jax.vmap(denoiser, (0, None))(noisy, sigma), sigma)
        return clean + next_sigma / sigma * (noisy - clean), None

    # At the first noise level the two priors are alike, so the Gaussian's draws are the start.
    noisy = draws + sigmas[0] * paired_noise(noise_key, shape)
    return jax.lax.scan(step, noisy, (sigmas, jnp.append(sigmas[1:], 0)))[0]
