"""This checks for samples that pile up at a channel's extremes, whatever gain came later."""

import numpy as np

from hrtf_jax.checks.contract import Measurement, Suspicion
from hrtf_jax.core import Task
from hrtf_jax.findings import Code, warning

# Chosen by what the fault means, and not tuned.
_AT_LIMIT = 1e-3  # Of a channel's range.
_LINGERING = 2.5  # A sine's samples at its peaks, over those just inside them.
_CHANCE_SHARE = 2e-4  # Of the samples: the peaks of a sound that repeats.


def clipping(task: Task) -> Suspicion:
    samples = task.recording.samples
    high, low = samples.max(-1, keepdims=True), samples.min(-1, keepdims=True)
    margin = _AT_LIMIT * (high - low)
    at_limit, near = (
        np.count_nonzero((samples > high - width) | (samples < low + width), -1)
        for width in (margin, 2 * margin)
    )
    count, length = at_limit.max(), samples.shape[-1]
    excess = np.max(at_limit - _LINGERING * (near - at_limit))
    finding = warning(
        Code.CLIPPING,
        f"{count / length:.2%} of the recording's samples are at its limit. Lower the input gain "
        "and record again.",
    )
    return Suspicion(Measurement(excess / length, np.sqrt(count) / length), _CHANCE_SHARE, finding)
