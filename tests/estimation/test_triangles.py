"""The shortcuts of the fit's linear algebra, against the sums that they stand for."""

import jax
import numpy as np
import pytest

from hrtf_jax.estimation.likelihood.triangles import inverse, reflected, to_diagonals


def covariances(rng, size):
    root = rng.standard_normal((2, size, 2 * size), np.float32)
    return root @ root.mT


@pytest.mark.parametrize("size", [2, 14])
def test_reflections_are_a_sum_of_delayed_moments_and_so_is_their_gradient(size):
    rng = np.random.default_rng(size)
    moment, variance = covariances(rng, size), rng.random((2, size), np.float32)
    shifts = np.stack([np.eye(size, k=-delay) for delay in range(size)])[:, None]
    delayed, slope = shifts @ moment @ shifts.mT, np.triu(covariances(rng, size))
    upper, pull_back = jax.vjp(jax.jit(lambda v: reflected(v, to_diagonals(moment))), variance)
    expected = np.einsum("ed,deij->eij", variance, delayed)
    np.testing.assert_allclose(np.triu(upper), np.triu(expected), atol=1e-3)
    (gradient,) = pull_back(slope)
    np.testing.assert_allclose(gradient, np.einsum("eij,deij->ed", slope, delayed), rtol=1e-4)


def test_the_inverse_is_numpys_whatever_lies_below_the_diagonal():
    covariance = covariances(np.random.default_rng(0), 14)
    spoilt = np.triu(covariance) + np.tril(np.full_like(covariance, 1e3), -1)
    np.testing.assert_allclose(jax.jit(inverse)(spoilt), np.linalg.inv(covariance), atol=2e-5)
