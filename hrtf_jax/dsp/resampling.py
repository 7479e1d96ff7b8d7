"""This converts the sample rate of signals and of impulse responses."""

import numpy as np
import soxr
from jaxtyping import Float

# Measured on minimum-phase HRIRs, from 44.1 kHz to 16 to 96 kHz: with no room ahead the passband is
# up to 1 dB off, with `_ROOM` taps 0.1 dB, and with `_RINGING` periods of the lower rate 0.02 dB.
_ROOM, _RINGING = 16, 48
_LOUD = 0.1  # Of a response's peak.


def resample(
    signal: Float[np.ndarray, "*n t"], from_rate: float, to_rate: float
) -> Float[np.ndarray, "*n resampled"]:
    """Resample along the last axis, keeping amplitude and timing."""
    if from_rate == to_rate:
        return signal
    rows = np.ascontiguousarray(signal.reshape(-1, signal.shape[-1]))
    if len(rows) <= 2:  # A recording may be long, and interleaving would copy it twice.
        resampled = np.stack([soxr.resample(row, from_rate, to_rate, "HQ") for row in rows])
        return resampled.reshape(*signal.shape[:-1], -1)
    if len(rows) > 2 * rows.shape[-1]:  # It is linear, so a set's many short rows share one matrix.
        return signal @ resample(np.eye(rows.shape[-1], dtype=rows.dtype), from_rate, to_rate)
    # soxr wants channels last and caps their number, so rows go in groups.
    groups = [
        soxr.resample(rows[start : start + 512].T, from_rate, to_rate, "HQ").T
        for start in range(0, len(rows), 512)
    ]
    return np.concatenate(groups).reshape(*signal.shape[:-1], -1)


def resample_response(
    response: Float[np.ndarray, "*n t"], from_rate: float, to_rate: float
) -> Float[np.ndarray, "*n resampled"]:
    """Resample impulse responses so that the filters keep their gain.

    The resampler rings ahead of a response and after it. Where a response leaves no room for that,
    all are padded alike, and so delayed.
    """
    if from_rate == to_rate:
        return response
    level = np.abs(response)
    loud = level > _LOUD * level.max(-1, keepdims=True)
    room = round(_RINGING * max(from_rate / to_rate, 1))
    ends = [room * bool(end.any()) for end in (loud[..., :_ROOM], loud[..., -_ROOM:])]
    padded = np.pad(response, [(0, 0)] * (response.ndim - 1) + [tuple(ends)])
    return resample_with_room(padded, from_rate, to_rate)


def resample_with_room(
    response: Float[np.ndarray, "*n t"], from_rate: float, to_rate: float
) -> Float[np.ndarray, "*n resampled"]:
    """Resample responses that begin and end quietly, keeping their timing and their duration."""
    return resample(response, from_rate, to_rate) * (from_rate / to_rate)
