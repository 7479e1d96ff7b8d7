"""This checks for interaural cues that contradict the stated direction, as swapped channels do."""

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.checks.contract import Measurement, Suspicion
from hrtf_jax.checks.evidence.take import FittedTake
from hrtf_jax.dsp.alignment import peak_position
from hrtf_jax.dsp.conventions import LEAD_IN, SAMPLE_RATE
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.estimation.likelihood.observation import context_of
from hrtf_jax.findings import SIDES, Code, warning

# Tuned on the training and validation listeners.
_CUE_FADE_TAPS = (100, 50)
_LEVEL_CUE_HZ, _TIME_CUE_HZ = ((200, 600), (8_000, 5_000)), ((100, 400), (5_000, 1_000))
_ITD_ERROR, _ILD_ERROR_DB = 2.0, 0.7  # The first in samples.
# Of the expected ITD. Heads differ in size, and low frequencies arrive further apart than the
# spherical head says, so an ITD may be longer by more than it may be shorter.
_LONGER_SHARE, _SHORTER_SHARE = 0.35, 0.15
_CLEAR_CORRELATION = 0.6
_LATERAL_ITD = 8  # From this on, the far ear is never the louder.


def wrong_direction(take: FittedTake) -> Suspicion | None:
    itd, correlation, ild = interaural_cues(np.asarray(take.fit.direct))
    expected = float(context_of(take.task).expected_itd)
    cues = [_beyond_heads(itd, expected)] * (correlation > _CLEAR_CORRELATION)
    cues += [Measurement(-ild * np.sign(expected), _ILD_ERROR_DB)] * (abs(expected) > _LATERAL_ITD)
    if not cues:
        return None
    earlier, louder = SIDES[int(itd < 0)], SIDES[int(ild < 0)]
    heard = (
        f"the {earlier} ear hears it {abs(itd) / SAMPLE_RATE * 1e6:.0f} µs earlier and the "
        f"{louder} {abs(ild):.0f} dB louder"
    )
    stated = f"azimuth {take.task.direction.azimuth_deg:g}"
    if _beyond_heads(-itd, expected).at_least() <= 0:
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
    return Suspicion(strongest, 0, finding, explained_by=[Code.TWO_LOUDSPEAKERS])


def _beyond_heads(itd: float, expected: float) -> Measurement:
    share = _LONGER_SHARE if (itd - expected) * expected > 0 else _SHORTER_SHARE
    return Measurement(abs(itd - expected) - share * abs(expected), _ITD_ERROR)


def interaural_cues(direct: Float[np.ndarray, "2 window"]) -> tuple[float, float, float]:
    """Give the direct sound's ITD in samples, the correlation under it, and its ILD in dB."""
    size = 1024
    spectra = fft.rfft(direct * ramp(np.arange(direct.shape[-1]) - LEAD_IN, *_CUE_FADE_TAPS), size)
    hz = fft.rfftfreq(size, 1 / SAMPLE_RATE)
    for_level, for_time = (
        ramp(hz, *rise) * ramp(hz, *fall) for rise, fall in (_LEVEL_CUE_HZ, _TIME_CUE_HZ)
    )
    energy = np.sum(np.abs(spectra * for_level) ** 2, -1) + 1e-30
    spectra *= for_time
    correlation = fft.irfft(spectra[1] * spectra[0].conj()) * size / 2
    correlation /= np.linalg.norm(spectra, axis=-1).prod() + 1e-30
    lag = (float(peak_position(correlation)) + size / 2) % size - size / 2
    return lag, float(correlation.max()), float(10 * np.log10(energy[0] / energy[1]))
