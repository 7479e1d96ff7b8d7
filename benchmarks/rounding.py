"""A CPU multiplies as an accelerator does, by rounding the inputs of each float32 product."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp

MANTISSA_BITS = {"tensorfloat32": 10, "bfloat16": 7}  # Of an NVIDIA GPU, and of a TPU.


@contextmanager
def rounded_products(kind: str, pinned_too: bool = False) -> Iterator[None]:
    """Round in all that is traced within this. With `pinned_too`, clear JAX's caches around it."""
    bind, pinned = jax.lax.dot_general_p.bind, (jax.lax.Precision.HIGHEST,) * 2

    def rounded(value: Any) -> Any:
        if value.dtype == jnp.complex64:
            return jax.lax.complex(rounded(value.real), rounded(value.imag))
        if value.dtype != jnp.float32:
            return value
        return jax.lax.reduce_precision(value, 8, MANTISSA_BITS[kind])

    def product(*operands: Any, **options: Any) -> Any:
        exact = options["precision"] == pinned and not pinned_too
        return bind(*(operands if exact else map(rounded, operands)), **options)

    # The precision's name keeps these traces apart from others in JAX's caches.
    with (
        mock.patch.object(jax.lax.dot_general_p, "bind", product),
        jax.default_matmul_precision(kind),
    ):
        yield
