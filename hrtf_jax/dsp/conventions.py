"""This holds the sample rate and frequency grid that every HRTF in the package lives on."""

from types import ModuleType
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Bool

Values = TypeVar("Values", bound=Any)  # The arrays of NumPy, or of JAX under `jit`.

SAMPLE_RATE = 44_100
HRIR_TAPS = 256
BINS = HRIR_TAPS // 2  # The Nyquist bin is dropped, as in the paper.
LEAD_IN = 24  # Taps before the earlier ear's onset in every HRIR that is written.
FREQUENCIES_HZ = np.arange(BINS) * SAMPLE_RATE / HRIR_TAPS
SPEED_OF_SOUND = 343.0
INTERVAL_DEVIATIONS = 1.645  # Either side of the estimate, for 90 %.


def band(low_hz: float, high_hz: float) -> Bool[np.ndarray, "bins"]:
    """Mark the bins that lie between two frequencies, both included."""
    return (low_hz <= FREQUENCIES_HZ) & (high_hz >= FREQUENCIES_HZ)


def namespace(*values: Any) -> ModuleType:
    """Give `jax.numpy` if JAX is tracing one of these, and else NumPy, so one function serves."""
    for value in values:
        if any(kind.__name__ == "Tracer" for kind in type(value).__mro__):  # Without importing JAX.
            return value.__array_namespace__()
    return np


def decibels(amplitude: np.ndarray) -> np.ndarray:
    """Give 20 log10 |amplitude|, finite at zero."""
    xp = namespace(amplitude)
    return 20 * xp.log10(xp.maximum(xp.abs(amplitude), 1e-12))
