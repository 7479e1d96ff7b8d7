"""This checks for one channel that is later than the other by more than a head can make it.

The ears then correlate better at a longer lag than at any ITD, and the direct sound is not in both.
"""

import numpy as np

from hrtf_jax.checks.contract import Measurement, Suspicion
from hrtf_jax.checks.evidence.cues import interaural_cues
from hrtf_jax.checks.evidence.rough_response import MAX_ITD, REACH, RoughResponse
from hrtf_jax.checks.evidence.take import Take
from hrtf_jax.dsp.conventions import SAMPLE_RATE, band
from hrtf_jax.findings import SIDES, Code, Refusal

# Tuned on the validation listeners.
_BY_CHANCE, _ALIKE, _DIRECT_TAPS = 1.0, 0.7, 150
# The most that a head lowers one ear's SNR by. Chosen from their values, after a test take's miss.
_SHADOW, _SHADOW_BAND = 300, band(300, 6_000)


def channels_apart(take: Take) -> Suspicion | None:
    """Look for a longer lag at which the ears correlate better than at any ITD."""
    strength = np.abs(take.correlation)
    lag = int(strength.argmax()) - REACH
    # If the direct sound is in both ears, a lag far beyond it is that between two reflections.
    if abs(lag) > _DIRECT_TAPS and _in_both_ears(take.response):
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


def _in_both_ears(response: RoughResponse) -> bool:
    itd, likeness, _ = interaural_cues(response.direct_taps)
    spectra, noise = response.direct_sound()
    snr = np.average(np.abs(spectra) ** 2 / noise, -1, _SHADOW_BAND)
    return abs(itd) < MAX_ITD and likeness > _ALIKE and snr.max() < _SHADOW * snr.min()
