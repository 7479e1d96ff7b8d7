"""This checks for interaural cues that contradict the stated direction, as swapped channels do."""

import numpy as np

from hrtf_jax.checks.contract import Measurement, Suspicion
from hrtf_jax.checks.evidence.cues import (
    CLEAR_CORRELATION,
    beyond_heads,
    contradicts,
    interaural_cues,
)
from hrtf_jax.checks.evidence.take import FittedTake
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.estimation.likelihood.observation import context_of
from hrtf_jax.findings import SIDES, Code, warning

# Tuned on the training and validation listeners.
_ILD_ERROR_DB = 0.7
_LATERAL_ITD = 8  # From this on, the far ear is never the louder.


def wrong_direction(take: FittedTake) -> Suspicion | None:
    itd, correlation, ild = interaural_cues(np.asarray(take.fit.direct))
    expected = float(context_of(take.task).expected_itd)
    cues = [beyond_heads(itd, expected)] * (correlation > CLEAR_CORRELATION)
    cues += [Measurement(-ild * np.sign(expected), _ILD_ERROR_DB)] * (abs(expected) > _LATERAL_ITD)
    if not cues:
        return None
    earlier, louder = SIDES[int(itd < 0)], SIDES[int(ild < 0)]
    heard = (
        f"the {earlier} ear hears it {abs(itd) / SAMPLE_RATE * 1e6:.0f} µs earlier and the "
        f"{louder} {abs(ild):.0f} dB louder"
    )
    stated = f"azimuth {take.task.direction.azimuth_deg:g}"
    if not contradicts(-itd, take.task.direction):
        finding = warning(
            Code.SWAPPED_CHANNELS,
            f"the source is said to be at {stated}, but {heard}. Put the left ear first, and "
            "count azimuth counter-clockwise (90 is left).",
        )
    else:
        finding = warning(
            Code.WRONG_DIRECTION,
            f"{stated} contradicts the interaural cues, since {heard}. Check the direction, and "
            "that the channels are neither swapped nor shifted in time.",
        )
    strongest = max(cues, key=Measurement.at_least)
    return Suspicion(
        strongest, 0, finding, explained_by=[Code.TWO_LOUDSPEAKERS, Code.ALTERED_RESPONSE]
    )
