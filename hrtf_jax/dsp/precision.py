"""This holds the arithmetic that the estimators were tuned in.

By default an accelerator rounds the inputs of a float32 product. `benchmarks/precision.py` shows
what that would do.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import jax


@contextmanager
def full_products() -> Iterator[None]:
    """Switch that rounding off."""
    with jax.default_matmul_precision("highest"):
        yield


@contextmanager
def full_float32() -> Iterator[None]:
    """Switch off the caller's 64-bit mode too."""
    with jax.enable_x64(False), full_products():
        yield
