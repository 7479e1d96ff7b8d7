"""A Gaussian prior fitted to neighbouring directions.

It describes the left ear; the right ear is the left ear of the mirrored direction. The mean is
smooth in direction, and the covariance is that of the nearest of a few regions.
"""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hrtf_jax.dsp.directions import MIRROR, even_sphere

_MEAN_ANCHORS = 256
_MEAN_SHARPNESS = 50.0
_MIN_EIGENVALUE = 1e-5  # Keeps the precision matrix within reach of float32.


class GaussianPrior(NamedTuple):
    """The last region is the whole sphere, for a direction of all zeros."""

    anchor_means: Float[Array, "anchors features"]
    eigenvectors: Float[Array, "regions+1 features features"]  # One per row.
    eigenvalues: Float[Array, "regions+1 features"]
    variances: Float[Array, "regions+1 features"]


class Gaussian(NamedTuple):
    """The prior at one direction."""

    mean: Float[Array, "2 features"]
    eigenvectors: Float[Array, "2 features features"]
    eigenvalues: Float[Array, "2 features"]
    variances: Float[Array, "2 features"]

    def covariance(self, power: int = 1) -> Float[Array, "2 features features"]:
        """The covariance of each ear, or with `power=-1` its inverse."""
        scaled = self.eigenvectors * self.eigenvalues[:, :, None] ** power
        return jnp.einsum("eki,ekj->eij", scaled, self.eigenvectors, precision="highest")

    def denoise(
        self, noisy: Float[Array, "2 features"], sigma: Float[Array, ""]
    ) -> Float[Array, "2 features"]:
        """E[clean | noisy] = mean + C (C + sigma² I)⁻¹ (noisy - mean)."""
        along = jnp.einsum("eki,ei->ek", self.eigenvectors, noisy - self.mean, precision="highest")
        kept = along * self.eigenvalues / (self.eigenvalues + sigma**2)
        return self.mean + jnp.einsum("ek,eki->ei", kept, self.eigenvectors, precision="highest")


def gaussian_at(prior: GaussianPrior, direction: Float[Array, "3"]) -> Gaussian:
    ears = jnp.stack([direction, direction * MIRROR])
    regions = len(prior.eigenvalues) - 1
    closeness = jnp.matmul(ears, even_sphere(regions).T, precision="highest")
    region = jnp.where(jnp.any(direction != 0), closeness.argmax(-1), regions)
    return Gaussian(
        jnp.matmul(_anchor_weights(ears), prior.anchor_means, precision="highest"),
        prior.eigenvectors[region],
        prior.eigenvalues[region],
        prior.variances[region],
    )


def fit_gaussian(
    variants: Iterable[Float[np.ndarray, "n features"]],
    directions: Float[np.ndarray, "n 3"],
    regions: int,
) -> GaussianPrior:
    """Fit left-ear features. `variants` are augmented copies of the same rows."""
    copies = [np.asarray(variant) for variant in variants]
    weights = np.asarray(_anchor_weights(jnp.asarray(directions)), float)
    average = np.mean(copies, 0, dtype=float)
    overall = average.mean(0)
    gram = weights.T @ weights
    ridge = 1e-3 * np.trace(gram) / _MEAN_ANCHORS * np.eye(_MEAN_ANCHORS)
    anchor_means = overall + np.linalg.solve(gram + ridge, weights.T @ (average - overall))
    local_mean = (weights @ anchor_means).astype(np.float32)

    def scatter(rows: np.ndarray, centre: np.ndarray, weight: np.ndarray) -> np.ndarray:
        root = np.sqrt(weight / weight.sum() / len(copies)).astype(np.float32)[:, None]
        residuals = [((copy[rows] - centre) * root).astype(float) for copy in copies]
        return np.sum([residual.T @ residual for residual in residuals], 0)

    covariances = []
    for centre in even_sphere(regions):
        closeness = directions @ centre
        weight = np.exp(regions / 2 * (closeness - closeness.max()))
        rows = np.flatnonzero(weight > 0.02)
        covariances.append(scatter(rows, local_mean[rows], weight[rows]))
    everyone = np.arange(len(directions))
    covariances.append(scatter(everyone, anchor_means.mean(0), np.ones(len(everyone))))
    values, vectors = np.linalg.eigh(np.stack(covariances))
    values = np.maximum(values, 0) + _MIN_EIGENVALUE
    # Rounded as they are stored, so that the network trains on what ships.
    rows_of_vectors = vectors.swapaxes(1, 2).astype(np.float16)
    variances = np.einsum("rik,rk->ri", vectors**2, values)
    fields = anchor_means, rows_of_vectors, values, variances
    return GaussianPrior(*(jnp.asarray(field, jnp.float32) for field in fields))


def _anchor_weights(directions: Float[Array, "n 3"]) -> Float[Array, "n anchors"]:
    closeness = jnp.matmul(directions, even_sphere(_MEAN_ANCHORS).T, precision="highest")
    return jax.nn.softmax(_MEAN_SHARPNESS * closeness)
