"""This is a Gaussian prior fitted to neighbouring directions.

It describes the left ear; the right ear is the left ear of the mirrored direction. The mean is
smooth in direction, and the covariance is that of the nearest of a few regions.
"""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from hrtf_jax.dsp.directions import MIRROR, even_sphere
from hrtf_jax.dsp.linalg import eigh, inverse_root

Features = Float[Array, "2 features"]
Matrices = Float[Array, "2 features features"]

_MEAN_ANCHORS = 256
_MEAN_SHARPNESS = 50.0
_MIN_EIGENVALUE = 1e-5  # Keeps the precision matrix within reach of float32.
LEAST_VARIANCE = 1e-8  # Below it, a posterior variance is rounding.


class GaussianPrior(NamedTuple):
    """The last region is the whole sphere, for a direction of all zeros."""

    anchor_means: Float[Array, "laboratories anchors features"]
    roots: Float[Array, "laboratories regions+1 features features"]  # Of the covariances.


class Belief(NamedTuple):
    """A belief is what a Gaussian makes of noisy evidence about the features."""

    mean: Features
    variances: Features
    pull: Features  # The gradient of the evidence's log-likelihood at `mean`.


class Axes(NamedTuple):
    """This is a Gaussian along its principal axes, where white noise is cheap to remove."""

    mean: Features
    vectors: Matrices  # One per column.
    values: Features

    def given(self, noisy: Features, sigma: Float[Array, ""]) -> Belief:
        """Give mean + C (C + sigma² I)⁻¹ (noisy - mean), even for an infinite `sigma`."""
        kept = self.values / (self.values + sigma**2)
        along = _apply(self.vectors.mT, noisy - self.mean)
        mean = self.mean + _apply(self.vectors, along * kept)
        variances = _apply(self.vectors**2, self.values / (1 + self.values / sigma**2))
        return Belief(mean, variances, _apply(self.vectors, along / (self.values + sigma**2)))


class Gaussian(NamedTuple):
    """The features at one direction are `mean + root @ white noise` in each ear."""

    mean: Features
    root: Matrices

    @property
    def variances(self) -> Features:
        return jnp.sum(self.root**2, -1)

    def covariance(self) -> Matrices:
        return jnp.matmul(self.root, self.root.mT, precision="highest")

    def axes(self) -> Axes:
        values, vectors = eigh(self.covariance())
        return Axes(self.mean, vectors, jnp.maximum(values, LEAST_VARIANCE))

    def given(self, noisy: Features, noise: Features) -> Belief:
        """Give the belief under independent noise with the variances `noise`."""
        whitener = inverse_root(self.covariance() + jax.vmap(jnp.diag)(noise))
        pull = _apply(whitener.mT, _apply(whitener, noisy - self.mean))
        variances = noise * (1 - noise * jnp.sum(whitener**2, 1))
        return Belief(noisy - noise * pull, jnp.maximum(variances, _MIN_EIGENVALUE / 2), pull)


def gaussian_at(
    prior: GaussianPrior, laboratory: Int[Array, ""], direction: Float[Array, "3"]
) -> Gaussian:
    weights = _anchor_weights(jnp.stack([direction, direction * MIRROR]))
    return Gaussian(
        jnp.matmul(weights, prior.anchor_means[laboratory], precision="highest"),
        prior.roots[laboratory, regions_of(direction, prior.roots.shape[1] - 1)],
    )


def regions_of(direction: Float[Array | np.ndarray, "3"], regions: int) -> Int[Array, "2"]:
    """Give each ear's region."""
    ears = jnp.stack([direction, direction * MIRROR])
    closeness = jnp.matmul(ears, even_sphere(regions).T, precision="highest")
    return jnp.where(jnp.any(direction != 0), closeness.argmax(-1), regions)


def fit_gaussian(
    variants: Iterable[Float[np.ndarray, "n features"]],
    directions: Float[np.ndarray, "n 3"],
    regions: int,
) -> tuple[Float[np.ndarray, "anchors features"], Float[np.ndarray, "regions+1 features features"]]:
    """Fit one laboratory's fields to left-ear features. `variants` are copies of the same rows."""
    copies = [np.asarray(variant) for variant in variants]
    anchor_means, local_mean = smooth_mean(np.mean(copies, 0), directions)

    def scatter(rows: np.ndarray, centre: np.ndarray, weight: np.ndarray) -> np.ndarray:
        root = np.sqrt(weight / weight.sum() / len(copies)).astype(np.float32)[:, None]
        residuals = (((copy[rows] - centre) * root).astype(float) for copy in copies)
        return np.sum([residual.T @ residual for residual in residuals], 0)

    covariances = []
    for centre in even_sphere(regions):
        closeness = directions @ centre
        weight = np.exp(regions / 2 * (closeness - closeness.max()))
        rows = np.flatnonzero(weight > 0.02)
        covariances.append(scatter(rows, local_mean[rows], weight[rows]))
    everyone = np.arange(len(directions))
    covariances.append(scatter(everyone, anchor_means.mean(0), np.ones(len(everyone))))
    roots = np.linalg.cholesky(covariances + _MIN_EIGENVALUE * np.eye(local_mean.shape[-1]))
    # Rounded as they are stored, so that the network trains on what ships.
    return anchor_means, roots.astype(np.float16).astype(np.float32)


def smooth_mean(
    values: Float[np.ndarray, "n k"], directions: Float[np.ndarray, "n 3"]
) -> tuple[Float[np.ndarray, "anchors k"], Float[np.ndarray, "n k"]]:
    """Give the mean as a smooth function of direction: at the anchors, and at each row."""
    weights = np.asarray(_anchor_weights(jnp.asarray(directions)), np.float32)
    overall, gram = values.mean(0, dtype=float), (weights.T @ weights).astype(float)
    ridge = 1e-3 * np.trace(gram) / _MEAN_ANCHORS * np.eye(_MEAN_ANCHORS)
    moments = weights.T @ (values - overall.astype(np.float32))
    at_anchors = (overall + np.linalg.solve(gram + ridge, moments)).astype(np.float32)
    return at_anchors, weights @ at_anchors


def _anchor_weights(directions: Float[Array, "n 3"]) -> Float[Array, "n anchors"]:
    closeness = jnp.matmul(directions, even_sphere(_MEAN_ANCHORS).T, precision="highest")
    return jax.nn.softmax(_MEAN_SHARPNESS * closeness)


def _apply(matrices: Matrices, vectors: Features) -> Features:
    return jnp.einsum("eij,ej->ei", matrices, vectors, precision="highest")
