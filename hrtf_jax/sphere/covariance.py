"""The covariance of measured levels in bands is too large to write out for many."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.sparse import linalg

from hrtf_jax.errors import require

Banded = Float[np.ndarray, "n channels"]  # A channel is one ear's band.

_TOLERANCE, _MAX_ITERATIONS = 1e-4, 1_000
_NEGLIGIBLE = 1e-8  # Of the largest eigenvalue.


class Shared(NamedTuple):
    """This is the Kronecker product of a covariance between directions and one between channels."""

    directions: Float[np.ndarray, "n n"]
    channels: Float[np.ndarray, "channels channels"]


class Covariance(NamedTuple):
    """This is the sum of a blend of training ears, a part within each channel, and shared terms."""

    ears: Float[np.ndarray, "channels n k"]
    likeness: Float[np.ndarray, "channels channels"]  # Of the blend's weights.
    within: Float[np.ndarray, "channels n n"]
    shared: tuple[Shared, ...]

    def plus(self, term: Shared) -> "Covariance":
        return self._replace(shared=(*self.shared, term))

    def dense(self) -> Float[np.ndarray, "n*channels n*channels"]:
        channels, count, _ = self.ears.shape
        flat = self.ears.swapaxes(0, 1).reshape(count * channels, -1)
        matrix = (flat @ flat.T).reshape(count, channels, count, channels)
        matrix *= self.likeness[:, None]
        matrix[:, np.arange(channels), :, np.arange(channels)] += self.within
        for term in self.shared:
            for row, block in zip(term.directions, matrix, strict=True):
                block += row[:, None] * term.channels[:, None]
        return matrix.reshape(len(flat), -1)

    def blend(self, weights: Banded) -> Float[np.ndarray, "channels k"]:
        """Say how far the weights pull towards each training ear."""
        return np.vecmat(weights.T.astype(np.float32), self.ears)

    def times(self, weights: Banded) -> Banded:
        blended = np.matvec(self.ears, (self.likeness @ self.blend(weights)).astype(np.float32))
        shared = sum(term.directions @ weights @ term.channels for term in self.shared)
        return (blended + np.matvec(self.within, weights.T)).T + shared

    def solve(self, residual: Banded) -> Banded:
        """Solve by conjugate gradients."""
        shape, size = residual.shape, (residual.size,) * 2
        weights, unfinished = linalg.cg(
            linalg.LinearOperator(size, lambda x: self.times(x.reshape(shape)), dtype=float),
            residual.ravel().astype(float),
            rtol=_TOLERANCE,
            maxiter=_MAX_ITERATIONS,
            M=linalg.LinearOperator(size, self._preconditioner(), dtype=float),
        )
        require(
            not unfinished,
            f"The {len(residual)} directions could not be fitted together in {_MAX_ITERATIONS} "
            "iterations. Give fewer, or leave out those that repeat one another.",
        )
        return weights.reshape(shape)

    def _preconditioner(self) -> Callable[[np.ndarray], np.ndarray]:
        """Invert it as if each channel had its own blend. The shared terms are of low rank."""
        inverses = np.linalg.inv(self.ears @ self.ears.mT + self.within)
        channels, count, _ = inverses.shape
        root = np.hstack([np.kron(*map(_root, term)) for term in self.shared])
        solved = (inverses @ root.reshape(count, channels, -1).swapaxes(0, 1)).swapaxes(0, 1)
        solved = solved.reshape(root.shape)
        woodbury = np.linalg.inv(np.eye(root.shape[1]) + root.T @ solved)

        def inverse(flat: np.ndarray) -> np.ndarray:
            alone = np.matvec(inverses, flat.reshape(count, channels).T).T.ravel()
            return alone - solved @ (woodbury @ (flat @ solved))

        return inverse


def _root(covariance: Float[np.ndarray, "n n"]) -> Float[np.ndarray, "n rank"]:
    values, vectors = np.linalg.eigh(covariance)
    kept = values > _NEGLIGIBLE * values.max()
    return vectors[:, kept] * np.sqrt(values[kept])
