"""This holds the arithmetic that the estimators were tuned in."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax


@contextmanager
def full_float32() -> Iterator[None]:
    """Switch off the caller's 64-bit mode, and the shortened products of an accelerator."""
    with jax.enable_x64(False), jax.default_matmul_precision("highest"):
        yield
