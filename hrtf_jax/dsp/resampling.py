"""Sample-rate conversion of signals and of impulse responses."""

import numpy as np
import soxr
from jaxtyping import Float


def resample(
    signal: Float[np.ndarray, "*n t"], from_rate: float, to_rate: float
) -> Float[np.ndarray, "*n resampled"]:
    """Resample along the last axis, keeping amplitude and timing."""
    if from_rate == to_rate:
        return signal
    rows = np.ascontiguousarray(signal.reshape(-1, signal.shape[-1]))
    # soxr wants channels last and caps their number, so rows go in groups.
    groups = [
        soxr.resample(rows[start : start + 512].T, from_rate, to_rate, "HQ").T
        for start in range(0, len(rows), 512)
    ]
    return np.concatenate(groups).reshape(*signal.shape[:-1], -1)


def resample_response(
    response: Float[np.ndarray, "*n t"], from_rate: float, to_rate: float
) -> Float[np.ndarray, "*n resampled"]:
    """Resample an impulse response so that the filter keeps its gain."""
    return resample(response, from_rate, to_rate) * (from_rate / to_rate)
