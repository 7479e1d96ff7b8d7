"""The covariance of measured levels in bands, which is too large to write out for many."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.sparse import linalg

from hrtf_jax.errors import require

Banded = Float[np.ndarray, "n channels"]  # A channel is one ear's band.

_TOLERANCE, _MAX_ITERATIONS = 1e-4, 1_000


class Shared(NamedTuple):
    """The Kronecker product of a covariance between directions and one between channels."""

    directions: Float[np.ndarray, "n n"]
    channels: Float[np.ndarray, "channels channels"]


class Covariance(NamedTuple):
    """The sum of a blend of training ears, a part within each channel, and shared terms."""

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
        """How far the weights pull towards each training ear."""
        return np.vecmat(weights.T.astype(np.float32), self.ears)

    def times(self, weights: Banded) -> Banded:
        blended = np.matvec(self.ears, (self.likeness @ self.blend(weights)).astype(np.float32))
        shared = sum(term.directions @ weights @ term.channels for term in self.shared)
        return (blended + np.matvec(self.within, weights.T)).T + shared

    def solve(self, residual: Banded) -> Banded:
        """By conjugate gradients, with each channel's own block as the preconditioner."""
        blocks = self.ears @ self.ears.mT + self.within
        for term in self.shared:
            blocks += term.channels.diagonal()[:, None, None] * term.directions
        inverses, shape, size = np.linalg.inv(blocks), residual.shape, (residual.size,) * 2
        weights, unfinished = linalg.cg(
            linalg.LinearOperator(size, lambda x: self.times(x.reshape(shape)), dtype=float),
            residual.ravel().astype(float),
            rtol=_TOLERANCE,
            maxiter=_MAX_ITERATIONS,
            M=linalg.LinearOperator(
                size, lambda x: np.matvec(inverses, x.reshape(shape).T).T, dtype=float
            ),
        )
        require(
            not unfinished,
            f"The {len(residual)} directions could not be fitted together in {_MAX_ITERATIONS} "
            "iterations. Give fewer, or leave out those that repeat one another.",
        )
        return weights.reshape(shape)
