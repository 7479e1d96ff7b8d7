"""This checks for two microphones of opposite polarity.

The correlation between the ears, of the bass and of the direct sound, then has a trough that is
deeper than its peak is high.
"""

import numpy as np
from scipy import fft

from hrtf_jax.checks.contract import Measurement, Repair, Suspicion
from hrtf_jax.checks.evidence.rough_response import MAX_ITD, REACH
from hrtf_jax.checks.evidence.take import TakeOfEars, likelihood_as_ears
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.findings import Code, warning

_TIME, _SIZE = np.arange(-60, 100), 512
# These were tuned on the validation listeners.
_WINDOW = ramp(_TIME, -60, 0) * ramp(_TIME, 100, 60)
_BAND = ramp(fft.rfftfreq(_SIZE, 1 / SAMPLE_RATE), 6_000, 1_000)
_DIRECT_WEIGHT, _DOUBT_DB = 15, 3.0
_INVERTING = np.array([[1], [-1]], np.float32)


def inverted_microphone(take: TakeOfEars) -> Suspicion:
    """Look for a trough in the ears' correlation that is deeper than its peak is high."""
    whole = take.correlation[REACH - MAX_ITD : REACH + MAX_ITD]
    # A loudspeaker with no bass leaves it to the direct sound.
    left, right = fft.rfft(take.response.taps[:, REACH + _TIME] * _WINDOW, _SIZE) * _BAND
    direct = fft.irfft(left * right.conj()) * _SIZE / 2
    direct *= _DIRECT_WEIGHT / (np.linalg.norm(left) * np.linalg.norm(right) + 1e-30)
    depth = -sum(one.min() + one.max() for one in (whole, direct))
    finding = warning(
        Code.INVERTED_MICROPHONE,
        "the ears have opposite polarity. Check the microphones' wiring and the polarity switches.",
    )
    repair = Repair(
        lambda: take.with_recording(take.signals.recording * _INVERTING),
        likelihood_as_ears,
        "The right channel was inverted.",
    )
    return Suspicion(Measurement(depth, 1), 0, finding, repair, _DOUBT_DB)
