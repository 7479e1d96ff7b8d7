"""This checks for a source whose channels differ, so that their mean was not what played."""

import numpy as np

from hrtf_jax.checks.contract import Measurement, Suspicion
from hrtf_jax.core import Task
from hrtf_jax.findings import Code, warning

# Chosen by what the fault means, and not tuned.
_SILENT = 1e-3  # Of the other channel's level.
_UNLIKE = 0.01  # One less the correlation, up to which two channels count as one.


def stereo_source(task: Task) -> Suspicion | None:
    if task.source is None or len(channels := task.source.samples) != 2:
        return None
    if channels.std(-1).min() <= _SILENT * channels.std():
        return None
    finding = warning(
        Code.STEREO_SOURCE,
        "its channels differ, and their mean was taken. That is right only if one loudspeaker "
        "played the mix; otherwise play a mono file through one loudspeaker.",
    )
    unlike = Measurement(1 - abs(np.corrcoef(*channels)[0, 1]), 0)
    return Suspicion(unlike, _UNLIKE, finding, explained_by=[Code.TWO_LOUDSPEAKERS])
