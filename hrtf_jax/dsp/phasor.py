"""This has cosine and sine as polynomials, which a CPU takes ten times faster than XLA's."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


@jax.custom_jvp
def cos_sin(phase: Float[Array, "*n"]) -> tuple[Float[Array, "*n"], Float[Array, "*n"]]:
    """Give the cosine and the sine, to about 1e-6 for phases of a few turns."""
    half = 0.5 * (phase - 2 * math.pi * jnp.floor(phase / (2 * math.pi) + 0.5))
    square = half * half
    cos = sin = jnp.zeros_like(half)
    for order in reversed(range(7)):  # Taylor series of the half angle, by Horner's rule.
        cos = cos * square + (-1) ** order / math.factorial(2 * order)
        sin = sin * square + (-1) ** order / math.factorial(2 * order + 1)
    sin *= half
    return cos * cos - sin * sin, 2 * sin * cos


@cos_sin.defjvp
def _derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    cos, sin = cos_sin(*primals)
    return (cos, sin), (-sin * tangents[0], cos * tangents[0])
