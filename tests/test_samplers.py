"""Both samplers against the closed-form posterior of a Gaussian prior."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from hrtf_jax import Problem, SamplerSettings, denoise, score
from hrtf_jax.estimation.methods.fast.posterior import Likelihood, sample_posterior
from hrtf_jax.estimation.methods.fast.settings import FastSettings
from hrtf_jax.estimation.methods.paper.sampler import run_sampler
from hrtf_jax.io.listeners import load_listeners
from hrtf_jax.prior.dataset import to_examples
from hrtf_jax.prior.gaussian import Gaussian, gaussian_at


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


@pytest.mark.parametrize("diffusion", [False, True])
def test_the_fast_sampler_recovers_a_gaussian_posterior(diffusion):
    rng = np.random.default_rng(0)
    vectors = stats.ortho_group.rvs(6, 2, random_state=rng)
    values, mean = rng.uniform(0.1, 2, (2, 6)), rng.normal(size=(2, 6))
    gaussian = Gaussian(*map(jnp.asarray, (mean, vectors, values, values)))
    seen, observed = rng.normal(size=(2, 3, 6)), rng.normal(size=(2, 3))
    likelihood = Likelihood(jnp.asarray(seen.mT @ seen), jnp.matvec(seen.mT, observed))
    settings = FastSettings(samples=8000, diffusion_steps=200, sigma_min=0.002)
    denoiser = gaussian.denoise if diffusion else None
    samples = np.asarray(
        sample_posterior(jax.random.key(0), likelihood, gaussian, denoiser, settings)
    )
    for ear in range(2):  # Kalman's form, which the sampler does not use.
        prior, rows = vectors[ear].T @ np.diag(values[ear]) @ vectors[ear], seen[ear]
        gain = prior @ rows.T @ np.linalg.inv(rows @ prior @ rows.T + np.eye(3))
        expected = mean[ear] + gain @ (observed[ear] - rows @ mean[ear])
        np.testing.assert_allclose(samples[:, ear].mean(0), expected, atol=0.01)
        np.testing.assert_allclose(
            np.cov(samples[:, ear].T), prior - gain @ rows @ prior, atol=0.07
        )


def test_the_shipped_network_denoises_better_than_its_gaussian(prior, data):
    hrtfs, directions = (
        x[::7] for x in to_examples(load_listeners(data / "hutubs", "validation", print).values())
    )
    clean, sigma = prior.normalisation.to_features(hrtfs), jnp.float32(0.5)
    noisy = clean + sigma * jax.random.normal(jax.random.key(0), clean.shape)
    network = jax.jit(jax.vmap(denoise, (None, 0, None, 0)))(prior, noisy, sigma, directions)
    gaussian = jax.vmap(lambda x, d: gaussian_at(prior.gaussian, d).denoise(x, sigma))(
        noisy, directions
    )
    assert np.mean((network - clean) ** 2) < 0.97 * np.mean((gaussian - clean) ** 2)


def test_an_untrained_score_is_the_gaussians(prior):
    untrained = replace(prior, parameters=jax.tree.map(jnp.zeros_like, prior.parameters))
    direction, noisy = jnp.array([0.0, 1, 0]), jax.random.normal(jax.random.key(0), (2, 256))
    gaussian = gaussian_at(prior.gaussian, direction)
    covariance = np.asarray(gaussian.covariance()) + 0.8**2 * np.eye(256)
    expected = np.linalg.solve(covariance, np.asarray(gaussian.mean - noisy)[..., None])[..., 0]
    np.testing.assert_allclose(
        jax.jit(score)(untrained, noisy, 0.8, direction), expected, atol=5e-3
    )
