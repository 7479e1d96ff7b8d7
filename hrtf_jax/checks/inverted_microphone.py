"""Two microphones of opposite polarity."""

import numpy as np

from hrtf_jax.checks.contract import Measurement, Repair, Suspicion
from hrtf_jax.checks.evidence.rough_response import MAX_ITD, REACH
from hrtf_jax.checks.evidence.take import Take, likelihood_as_ears
from hrtf_jax.findings import Code, warning

_DOUBT_DB = 3.0
_INVERTING = np.array([[1], [-1]], np.float32)


def inverted_microphone(take: Take) -> Suspicion:
    """The ears' correlation has a deeper trough than its peak is high."""
    near = take.correlation[REACH - MAX_ITD : REACH + MAX_ITD]
    finding = warning(
        Code.INVERTED_MICROPHONE,
        "the ears have opposite polarity. Check the microphones' wiring and the polarity switches.",
    )
    repair = Repair(
        lambda: take.with_recording(take.signals.recording * _INVERTING),
        likelihood_as_ears,
        "The right channel was inverted.",
    )
    return Suspicion(Measurement(-near.min() - near.max(), 1), 0, finding, repair, _DOUBT_DB)
