"""The denoiser and the score, against the Gaussian under them."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import unoptimised

from hrtf_jax import denoise, score
from hrtf_jax.io.listeners import load_listeners
from hrtf_jax.prior.dataset import to_examples
from hrtf_jax.prior.settings import TrainingSettings


@pytest.mark.slow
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


@unoptimised()
def test_an_untrained_score_is_the_gaussians(prior):
    untrained = replace(prior, parameters=jax.tree.map(np.zeros_like, prior.parameters))
    direction, noisy = jnp.array([0.0, 1, 0]), jax.random.normal(jax.random.key(0), (2, 256))
    gaussian = prior.gaussian_at(direction)
    covariance = np.asarray(gaussian.covariance()) + 0.8**2 * np.eye(256)
    expected = np.linalg.solve(covariance, np.asarray(gaussian.mean - noisy)[..., None])[..., 0]
    np.testing.assert_allclose(
        jax.jit(score)(untrained, noisy, 0.8, direction), expected, atol=5e-3
    )


@unoptimised()
@pytest.mark.slow
def test_the_denoiser_has_gradients_in_sigma_and_in_the_prior(prior):
    direction, noisy = jnp.array([0.0, 1, 0]), jax.random.normal(jax.random.key(0), (2, 256))

    def size(prior, sigma):
        return jnp.mean(denoise(prior, noisy, sigma, direction) ** 2)

    in_prior, in_sigma = jax.jit(jax.grad(size, (0, 1)))(prior, 0.8)
    above, below = (jax.jit(size)(prior, 0.8 + step) for step in (0.01, -0.01))
    assert float(in_sigma) == pytest.approx(float(above - below) / 0.02, rel=0.02)
    assert np.abs(in_prior.parameters["leave.bias"]).max() > 0
