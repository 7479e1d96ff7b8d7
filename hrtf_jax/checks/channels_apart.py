"""One channel that is later than the other by more than a head can make it."""

import numpy as np

from hrtf_jax.checks.contract import Measurement, Suspicion
from hrtf_jax.checks.evidence.rough_response import MAX_ITD, REACH
from hrtf_jax.checks.evidence.take import Take
from hrtf_jax.checks.wrong_direction import interaural_cues
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.findings import SIDES, Code, Refusal

_BY_CHANCE, _ALIKE, _DIRECT_TAPS = 1.0, 0.7, 150  # Tuned on the validation listeners.


def channels_apart(take: Take) -> Suspicion | None:
    """The ears correlate better at some longer lag than at any ITD."""
    strength = np.abs(take.correlation)
    lag = int(strength.argmax()) - REACH
    # If the direct sound is in both ears, a lag far beyond it is that between two reflections.
    if abs(lag) > _DIRECT_TAPS:
        itd, likeness, _ = interaural_cues(take.response.direct_taps)
        if abs(itd) < MAX_ITD and likeness > _ALIKE:
            return None
    refusal = Refusal(
        Code.CHANNELS_APART,
        "recording",
        f"the {SIDES[lag > 0]} channel is {abs(lag) / SAMPLE_RATE * 1000:.1f} ms later than the "
        "other, and a head makes at most 1 ms, so the time between the ears is lost. Record plain "
        "left and right with one device, and move no track by itself.",
    )
    excess = strength.max() - strength[REACH - MAX_ITD : REACH + MAX_ITD].max()
    return Suspicion(Measurement(excess, 1), _BY_CHANCE, refusal)
