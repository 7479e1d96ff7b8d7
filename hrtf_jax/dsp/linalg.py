"""This gives factorisations of a stack of matrices, such as one per ear.

On a CPU they run one matrix at a time, under `vmap` too. jaxlib hands a batch to its thread pool
and blocks a thread of that pool on it, so with a task on every core a batched call never returns.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact, Int

Stack = Float[Array, "k n n"]


def cholesky(matrices: Stack) -> Stack:
    """Give the lower factors. Only the lower triangles are read."""
    return _each(lambda one: jax.lax.linalg.cholesky(one, symmetrize_input=False), matrices)


def solve_lower(lower: Stack, right: Float[Array, "k n m"]) -> Float[Array, "k n m"]:
    return _each(lambda a, b: jax.scipy.linalg.solve_triangular(a, b, lower=True), lower, right)


def solve_positive(matrices: Inexact[Array, "k n n"], right: Inexact[Array, "k n m"]) -> Array:
    """Solve with real or complex matrices that are positive definite."""

    def solve(matrix: Array, columns: Array) -> Array:
        lower = jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
        return jax.scipy.linalg.cho_solve((lower, True), columns)

    return _each(solve, matrices, right)


@jax.custom_jvp
def inverse_root(matrices: Stack) -> Stack:
    """Give the inverses of the lower factors. Unlike the others, this can be differentiated."""
    return _each(_inverse_root, matrices)


@inverse_root.defjvp
def _inverse_root_jvp(primals: tuple[Stack], tangents: tuple[Stack]) -> tuple[Stack, Stack]:
    return jax.jvp(jax.vmap(_inverse_root), primals, tangents)


def eigh(matrices: Stack) -> tuple[Float[Array, "k n"], Stack]:
    return _each(lambda one: tuple(jnp.linalg.eigh(one)), matrices)


def toeplitz_rows(values: Float[Array, "*k 2*n-1"], size: int) -> Float[Array, "*k n n"]:
    """Give result[i, j] = values[n - 1 - i + j]."""
    return rows_from(values, jnp.arange(size)[::-1], size)


def rows_from(
    values: Float[Array, "*k t"], starts: Int[Array, "rows"], size: int
) -> Float[Array, "*k rows size"]:
    """Give result[i, j] = values[starts[i] + j], by rows, which needs no table of indices."""
    row = jax.vmap(lambda start: jax.lax.dynamic_slice_in_dim(values, start, size, -1), 0, -2)
    return row(starts)


def _inverse_root(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    lower = jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
    return jax.scipy.linalg.solve_triangular(
        lower, jnp.eye(len(lower), dtype=lower.dtype), lower=True
    )


def _each(function: Callable[..., Any], *stacks: Array) -> Any:
    one_at_a_time = jax.vmap(jax.custom_batching.sequential_vmap(function))
    return jax.lax.platform_dependent(*stacks, cpu=one_at_a_time, default=jax.vmap(function))
