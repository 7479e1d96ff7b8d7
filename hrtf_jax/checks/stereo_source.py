"""This checks for a source whose channels differ, so that their mean was not what played."""

import numpy as np

from hrtf_jax.checks.contract import Measurement, Suspicion
from hrtf_jax.core import Task
from hrtf_jax.findings import Code, warning

# Chosen by what the fault means, and not tuned.
_SILENT = 1e-3  # Of the other channel's level.
_UNLIKE = 0.01  # One less the correlation, up to which two channels count as one.


def stereo_source(task: Task) -> Suspicion | None:
    channels = task.source.samples
    if len(channels) != 2 or channels.std(-1).min() <= _SILENT * channels.std():
        return None
    finding = warning(
        Code.STEREO_SOURCE,
        "its channels differ, and their mean was taken. That is right only if one loudspeaker "
        "played the mix; otherwise play a mono file through one loudspeaker.",
    )
    return Suspicion(Measurement(1 - abs(np.corrcoef(channels)[0, 1]), 0), _UNLIKE, finding)
