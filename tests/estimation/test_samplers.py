"""Both samplers against the closed-form posterior of a Gaussian prior."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import sweep_of, unoptimised
from scipy import stats

from hrtf_jax import Problem, SamplerSettings, denoise, load_prior
from hrtf_jax.estimation.methods.fast.posterior import (
    Likelihood,
    diffuse,
    draw,
    gaussian_posterior,
    guided_denoiser,
)
from hrtf_jax.estimation.methods.fast.settings import FastSettings
from hrtf_jax.paper.sampler import run_sampler
from hrtf_jax.prior.gaussian import Gaussian


def test_the_papers_sampler_recovers_a_gaussian_posterior():
    mean, variance, observed, noise = 1.0, 0.5, -1.0, 0.25

    def denoiser(noisy, sigma):
        return mean + variance / (variance + sigma**2) * (noisy - mean)

    def cost(denoised, psi, sigma):  # -log p(observed | noisy), exactly.
        unknown = variance * sigma**2 / (variance + sigma**2)
        return jnp.sum((observed - denoised) ** 2) / (2 * (noise + unknown)) + (psi - 3) ** 2

    settings = SamplerSettings(
        diffusion_steps=400,
        sigma_max=30,
        sigma_min=0.005,
        guidance=1,
        normalise_guidance=False,
        adam_iterations=2,
    )
    problem = Problem(denoiser, cost, lambda psi: jnp.minimum(psi, 2.0))
    denoised, psi, _ = run_sampler(jax.random.key(0), (2, 4000), jnp.float32(0), problem, settings)
    posterior_variance = 1 / (1 / variance + 1 / noise)
    posterior_mean = posterior_variance * (mean / variance + observed / noise)
    assert float(denoised.mean()) == pytest.approx(posterior_mean, abs=0.02)
    assert float(denoised.var()) == pytest.approx(posterior_variance, rel=0.07)
    assert psi == 2  # Adam took it towards 3, as far as its bound.


def small_problem():
    """A Gaussian in 6 dimensions, and 3 noisy views of it in each ear."""
    rng = np.random.default_rng(0)
    root = stats.ortho_group.rvs(6, 2, random_state=rng) * rng.uniform(0.3, 1.4, (2, 1, 6))
    gaussian = Gaussian(jnp.asarray(rng.normal(size=(2, 6))), jnp.asarray(root))
    return gaussian, rng.normal(size=(2, 3, 6)), rng.normal(size=(2, 3))


def kalman(gaussian, ear, rows, observed, noise):
    """The posterior's mean and covariance, in a form that the package does not use."""
    mean, prior = np.asarray(gaussian.mean[ear]), np.asarray(gaussian.covariance()[ear])
    gain = prior @ rows.T @ np.linalg.inv(rows @ prior @ rows.T + noise)
    return mean + gain @ (observed - rows @ mean), prior - gain @ rows @ prior


@pytest.mark.parametrize("diffusion", [False, True])
def test_the_fast_sampler_recovers_a_gaussian_posterior(diffusion):
    gaussian, seen, observed = small_problem()
    likelihood = Likelihood(jnp.asarray(seen.mT @ seen), jnp.matvec(seen.mT, observed))
    settings = FastSettings(samples=8000, diffusion_steps=200, sigma_min=0.002)
    posterior, key = gaussian_posterior(gaussian, likelihood).axes(), jax.random.key(0)
    samples = np.asarray(
        diffuse(key, posterior, lambda *noisy: posterior.given(*noisy).mean, settings)
        if diffusion
        else draw(key, posterior, settings.samples)
    )
    for ear in range(2):
        mean, covariance = kalman(gaussian, ear, seen[ear], observed[ear], np.eye(3))
        np.testing.assert_allclose(samples[:, ear].mean(0), mean, atol=0.01)
        np.testing.assert_allclose(np.cov(samples[:, ear].T), covariance, atol=0.07)


def test_a_belief_under_coloured_noise_is_kalmans():
    gaussian, rng = small_problem()[0], np.random.default_rng(1)
    noisy, noise = rng.normal(size=(2, 6)), rng.uniform(0.01, 9, (2, 6))
    belief = gaussian.given(jnp.asarray(noisy), jnp.asarray(noise))
    for ear in range(2):
        mean, covariance = kalman(gaussian, ear, np.eye(6), noisy[ear], np.diag(noise[ear]))
        np.testing.assert_allclose(belief.mean[ear], mean, atol=1e-4)
        np.testing.assert_allclose(belief.variances[ear], covariance.diagonal(), atol=1e-4)


@unoptimised()
@pytest.mark.parametrize("name", sweep_of([None, "paper"], 0))
def test_guidance_is_the_denoiser_of_both_kinds_of_evidence(name):
    """Two views with white noise are one view with less, which the plain denoiser takes."""
    # The paper's network is corrected as a Gaussian would be, which holds only for weak evidence.
    deviation, sigma = (0.4, 0.3) if name is None else (3.0, 0.3)

    @jax.jit
    def denoised(prior, direction):
        gaussian, keys = prior.gaussian_at(direction), jax.random.split(jax.random.key(0), 3)
        clean = draw(keys[0], gaussian.axes(), 2)[0]
        observed = clean + deviation * jax.random.normal(keys[1], clean.shape)
        noisy = clean + sigma * jax.random.normal(keys[2], clean.shape)
        precision = jnp.stack([jnp.eye(256)] * 2) / deviation**2
        likelihood = Likelihood(precision, observed / deviation**2)
        axes = gaussian_posterior(gaussian, likelihood).axes()
        guided = guided_denoiser(prior, direction, gaussian, likelihood, axes)
        variance = 1 / (sigma**-2 + deviation**-2)
        merged = variance * (noisy / sigma**2 + observed / deviation**2)
        views = jnp.stack([merged, noisy]), jnp.array([variance**0.5, sigma])
        plain = jax.vmap(denoise, (None, 0, 0, None))(prior, *views, direction)
        return guided(noisy, jnp.float32(sigma)), plain

    guided, (expected, unguided) = jax.device_get(
        denoised(load_prior(name), np.array([0.6, 0.8, 0]))
    )
    error = np.linalg.norm(guided - expected)
    assert error < (0.02 if name is None else 0.8) * np.linalg.norm(unguided - expected)
