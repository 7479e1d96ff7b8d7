"""Both samplers against the closed-form posterior of a Gaussian prior."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from hrtf_jax import Problem, SamplerSettings, denoise, load_prior, score
from hrtf_jax.estimation.methods.fast.posterior import (
    Likelihood,
    diffuse,
    draw,
    gaussian_posterior,
    guided_denoiser,
)
from hrtf_jax.estimation.methods.fast.settings import FastSettings
from hrtf_jax.estimation.methods.paper.sampler import run_sampler
from hrtf_jax.io.listeners import load_listeners
from hrtf_jax.prior.dataset import to_examples
from hrtf_jax.prior.gaussian import Gaussian
from hrtf_jax.prior.settings import TrainingSettings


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
    psi, last = run_sampler(jax.random.key(0), (2, 4000), jnp.float32(0), problem, settings)
    posterior_variance = 1 / (1 / variance + 1 / noise)
    posterior_mean = posterior_variance * (mean / variance + observed / noise)
    assert float(last.denoised.mean()) == pytest.approx(posterior_mean, abs=0.02)
    assert float(last.denoised.var()) == pytest.approx(posterior_variance, rel=0.07)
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


@pytest.mark.parametrize("name", [None, "paper"])
def test_guidance_is_the_denoiser_of_both_kinds_of_evidence(name):
    """Two views with white noise are one view with less, which the plain denoiser takes."""
    prior, direction = load_prior(name), jnp.array([0.6, 0.8, 0])
    gaussian, keys = prior.gaussian_at(direction), jax.random.split(jax.random.key(0), 3)
    clean = draw(keys[0], gaussian.axes(), 2)[0]
    # The paper's network is corrected as a Gaussian would be, which holds only for weak evidence.
    deviation, sigma = (0.4, 0.3) if name is None else (3.0, 0.3)
    observed = clean + deviation * jax.random.normal(keys[1], clean.shape)
    noisy = clean + sigma * jax.random.normal(keys[2], clean.shape)
    likelihood = Likelihood(jnp.stack([jnp.eye(256)] * 2) / deviation**2, observed / deviation**2)
    guided = guided_denoiser(
        prior, direction, gaussian, likelihood, gaussian_posterior(gaussian, likelihood).axes()
    )
    variance = 1 / (sigma**-2 + deviation**-2)
    merged = variance * (noisy / sigma**2 + observed / deviation**2)
    expected, unguided = (
        denoise(prior, *view, direction) for view in ((merged, variance**0.5), (noisy, sigma))
    )
    error = np.linalg.norm(guided(noisy, jnp.float32(sigma)) - expected)
    assert error < (0.02 if name is None else 0.8) * np.linalg.norm(unguided - expected)


def test_the_shipped_network_denoises_better_than_its_gaussian(prior, data):
    listeners = load_listeners(data / "hutubs", "validation", print).values()
    hrtfs, directions = (x[::7] for x in to_examples({"": listeners}, TrainingSettings())[:2])
    prior = prior.of_laboratory(prior.laboratories.index("hutubs"))
    clean, sigma = prior.normalisation.to_features(hrtfs), jnp.float32(0.5)
    noisy = clean + sigma * jax.random.normal(jax.random.key(0), clean.shape)
    untrained = replace(prior, parameters=jax.tree.map(jnp.zeros_like, prior.parameters))
    network, gaussian = (
        jax.jit(jax.vmap(denoise, (None, 0, None, 0)))(one, noisy, sigma, directions)
        for one in (prior, untrained)
    )
    assert np.mean((network - clean) ** 2) < 0.97 * np.mean((gaussian - clean) ** 2)


def test_an_untrained_score_is_the_gaussians(prior):
    untrained = replace(prior, parameters=jax.tree.map(jnp.zeros_like, prior.parameters))
    direction, noisy = jnp.array([0.0, 1, 0]), jax.random.normal(jax.random.key(0), (2, 256))
    gaussian = prior.gaussian_at(direction)
    covariance = np.asarray(gaussian.covariance()) + 0.8**2 * np.eye(256)
    expected = np.linalg.solve(covariance, np.asarray(gaussian.mean - noisy)[..., None])[..., 0]
    np.testing.assert_allclose(
        jax.jit(score)(untrained, noisy, 0.8, direction), expected, atol=5e-3
    )


def test_the_denoiser_has_gradients_in_sigma_and_in_the_prior(prior):
    direction, noisy = jnp.array([0.0, 1, 0]), jax.random.normal(jax.random.key(0), (2, 256))

    def size(prior, sigma):
        return jnp.mean(denoise(prior, noisy, sigma, direction) ** 2)

    in_prior, in_sigma = jax.jit(jax.grad(size, (0, 1)))(prior, 0.8)
    above, below = (jax.jit(size)(prior, 0.8 + step) for step in (0.01, -0.01))
    assert float(in_sigma) == pytest.approx(float(above - below) / 0.02, rel=0.02)
    assert np.abs(in_prior.parameters["leave.bias"]).max() > 0
