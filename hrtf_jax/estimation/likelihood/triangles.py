"""These are covariances of taps, of which only the upper triangle is computed or read.

Fitting psi spends most of its time here. So each function splits its matrices in half, and leaves
out the blocks that are zero or are not needed.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hrtf_jax.dsp.linalg import cholesky, solve_lower, toeplitz_rows

Upper = Float[Array, "2 n n"]  # For each ear. What lies below the diagonal means nothing.
Diagonals = Float[Array, "2 n n+1"]


def to_diagonals(matrix: Upper) -> Diagonals:
    """Give result[i, lag] = matrix[i, i + lag], or zero past the edge."""
    size = matrix.shape[-1]
    flat = jnp.pad(jnp.triu(matrix).reshape(2, -1), ((0, 0), (0, size)))
    return flat.reshape(2, size, size + 1)


def reflected(variance: Float[Array, "2 n"], moment: Diagonals) -> Upper:
    """Give the sum over d of variance[d] * moment[i - d, j - d].

    That is a matrix product when the moment is taken along its diagonals.
    """
    size = variance.shape[-1]
    half, delays = size // 2, _by_delay(variance)
    early = delays[:, :half, :half] @ moment[:, :half]
    late = jnp.pad(delays[:, half:] @ moment[..., :half], ((0, 0), (0, 0), (0, half + 1)))
    flat = jnp.concatenate([early, late], 1).reshape(2, -1)
    return flat[:, : size**2].reshape(2, size, size)


def lower_root(upper: Upper) -> Float[Array, "2 n n"]:
    return cholesky(_raised(upper).mT)


def inverse(upper: Upper) -> Float[Array, "2 n n"]:
    """Give the whole symmetric inverse, through the Schur complement of the first half."""
    half, raised = upper.shape[-1] // 2, _raised(upper)
    first, between, second = (
        raised[:, :half, :half],
        raised[:, :half, half:],
        raised[:, half:, half:],
    )
    identity = jnp.broadcast_to(jnp.eye(half), first.shape)
    both = solve_lower(cholesky(first.mT), jnp.concatenate([identity, between], -1))
    early, shared = both[..., :half], both[..., half:]
    late = solve_lower(cholesky(second.mT - shared.mT @ shared), identity)
    mixed = -late @ (shared.mT @ early)  # The factor's inverse is [[early, 0], [mixed, late]].
    corner = mixed.mT @ late
    return jnp.block([[early.mT @ early + mixed.mT @ mixed, corner], [corner.mT, late.mT @ late]])


def _raised(upper: Upper) -> Upper:
    """Raising the diagonal keeps float32 rounding from making a factor NaN."""
    return upper * (1 + 1e-5 * jnp.eye(upper.shape[-1])[None])


@jax.custom_vjp
def _by_delay(variance: Float[Array, "2 n"]) -> Float[Array, "2 n n"]:
    """Give result[i, k] = variance[i - k], or zero above the diagonal."""
    size = variance.shape[-1]
    return toeplitz_rows(jnp.pad(variance[:, ::-1], ((0, 0), (0, size - 1))), size)


def _by_delay_slope(_: None, slope: Float[Array, "2 n n"]) -> tuple[Float[Array, "2 n"]]:
    """JAX's own would be a scatter, which is slow on a CPU."""
    size = slope.shape[-1]
    # In rows of one more, the lower diagonals are columns. That leaves out the last element.
    sheared = jnp.tril(slope).reshape(2, -1)[:, :-1].reshape(2, size - 1, size + 1)
    sums = jnp.vecmat(jnp.ones((2, size - 1)), sheared)
    return (jnp.hstack([sums[:, :1] + slope[:, -1:, -1], sums[:, :1:-1]]),)


_by_delay.defvjp(lambda variance: (_by_delay(variance), None), _by_delay_slope)
