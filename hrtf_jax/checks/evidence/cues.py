"""This reads the differences between the ears in a direct sound, and what a head makes of them."""

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.checks.contract import Measurement
from hrtf_jax.dsp.alignment import peak_position
from hrtf_jax.dsp.conventions import LEAD_IN, SAMPLE_RATE
from hrtf_jax.dsp.directions import Direction, ring, spherical_head_itd, to_vectors
from hrtf_jax.dsp.filtering import ramp

# Tuned on the training and validation listeners.
CLEAR_CORRELATION = 0.6  # Below it, an ITD says nothing.
_CUE_FADE_TAPS = (100, 50)
_LEVEL_CUE_HZ, _TIME_CUE_HZ = ((200, 600), (8_000, 5_000)), ((100, 400), (5_000, 1_000))
_ITD_ERROR = 2.0  # In samples.
# Of the expected ITD. Heads differ in size, and low frequencies arrive further apart than the
# spherical head says, so an ITD may be longer by more than it may be shorter.
_LONGER_SHARE, _SHORTER_SHARE = 0.35, 0.15
_USUALLY_LONGER = 1.08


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


def beyond_heads(itd: float, expected: float) -> Measurement:
    """Say by how many samples an ITD misses all that heads have, where a sphere's is `expected`."""
    share = _LONGER_SHARE if (itd - expected) * expected > 0 else _SHORTER_SHARE
    return Measurement(abs(itd - expected) - share * abs(expected), _ITD_ERROR)


def likeliest_offset_deg(stated: Direction, itd: float) -> float:
    """Find the azimuth that suits an ITD within a direction's tolerance, from the stated one."""
    if not (reach := int(stated.tolerance_deg)):
        return 0.0
    offsets = np.arange(-reach, reach + 1.0)
    usual = spherical_head_itd(ring(stated.azimuth_deg + offsets, stated.elevation_deg))
    missed = (itd - _USUALLY_LONGER * usual) / np.hypot(_ITD_ERROR / 2, _SHORTER_SHARE / 2 * itd)
    return float(offsets[np.argmin(missed**2 + (2 * offsets / reach) ** 2)])


def contradicts(itd: float, stated: Direction) -> bool:
    """Tell whether no head has this ITD, wherever within its tolerance the source stands."""
    azimuth, elevation = stated
    heard = to_vectors((azimuth + likeliest_offset_deg(stated, itd), elevation))
    return beyond_heads(itd, float(spherical_head_itd(heard))).at_least() > 0
