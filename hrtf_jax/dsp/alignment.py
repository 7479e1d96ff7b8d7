"""This turns HRIRs into time-aligned HRTFs and back. `align` and `to_hrir` work under `jit`."""

from types import ModuleType
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from hrtf_jax.dsp.conventions import BINS, HRIR_TAPS, LEAD_IN, SAMPLE_RATE, decibels, namespace
from hrtf_jax.dsp.filtering import ramp

_OVERSAMPLING = 4  # Of the spectrum, against cepstral aliasing; of the correlation, for its peak.
# Without a floor, the noise in a stop band would move the onset. Checked on validation listeners.
ALIGNMENT_FLOOR_DB = 40.0
NO_FLOOR_DB = 140.0  # As deep as float32 goes.


class Aligned(NamedTuple):
    """These are HRTFs with their pure delay removed, and that delay in samples."""

    hrtf: Complex[np.ndarray, "*n bins"]
    onset: Float[np.ndarray, "*n"]

    @property
    def itd(self) -> Float[np.ndarray, "..."]:
        """Give the right onset less the left, in samples. The ears are the last axis of `onset`."""
        return self.onset[..., 1] - self.onset[..., 0]


def minimum_phase(
    magnitude: Float[np.ndarray, "*n f"], floor_db: float = NO_FLOOR_DB
) -> Complex[np.ndarray, "*n f"]:
    """Give the minimum-phase spectrum with this magnitude, given from 0 Hz to Nyquist."""
    xp, transform = namespace(magnitude), _transforms(magnitude)
    floor = 10 ** (-floor_db / 20) * magnitude.max(-1, keepdims=True) + 1e-30
    cepstrum = transform.irfft(xp.log(xp.maximum(magnitude, floor)))
    folding = np.array([1, 2, 1, 0], np.float32).repeat([1, magnitude.shape[-1] - 2] * 2)
    logarithm = transform.rfft(cepstrum * xp.broadcast_to(folding, cepstrum.shape))
    # In single precision, NumPy's complex exponential takes several times as long as this.
    return xp.exp(logarithm.real) * (xp.cos(logarithm.imag) + 1j * xp.sin(logarithm.imag))


def peak_position(values: Float[np.ndarray, "*n t"]) -> Float[np.ndarray, "*n"]:
    """Give the index of the maximum of a periodic sequence, refined by a parabola."""
    xp, index = namespace(values), values.argmax(-1)[..., None]
    before, at, after = (
        xp.take_along_axis(values, (index + step) % values.shape[-1], -1)[..., 0]
        for step in (-1, 0, 1)
    )
    return index[..., 0] + 0.5 * (after - before) / xp.maximum(2 * at - before - after, 1e-30)


def align(hrir: Float[np.ndarray, "*n taps"], floor_db: float = ALIGNMENT_FLOOR_DB) -> Aligned:
    """Take the delay out of HRIRs, which gives the HRTFs that the prior and the metrics work on.

    That delay is the lag at which an HRIR best matches its minimum-phase version.

    Args:
        hrir: (..., taps) at 44.1 kHz.
        floor_db: How far below its peak that version's magnitude may fall.

    Returns:
        A named tuple of the complex `hrtf`, (..., 128) at `FREQUENCIES_HZ`, and the `onset` that
        was removed, (...) in samples. For pairs of ears, its `itd` is in samples too.
    """
    blocks = _OVERSAMPLING * -(-hrir.shape[-1] // HRIR_TAPS)
    size = blocks * HRIR_TAPS
    spectrum = _transforms(hrir).rfft(hrir, size)
    cross = spectrum * minimum_phase(abs(spectrum), floor_db).conj()
    lag = peak_position(_transforms(hrir).irfft(cross, size * _OVERSAMPLING)) / _OVERSAMPLING
    onset = (lag + size / 2) % size - size / 2
    return Aligned(spectrum[..., :-1:blocks] * delay_phasor(-onset), onset)


def delay_phasor(delay: Float[np.ndarray, "*n"]) -> Complex[np.ndarray, "*n bins"]:
    """Give the HRTF of a pure delay, in samples."""
    xp = namespace(delay)
    return xp.exp(-2j * np.pi * xp.multiply.outer(delay, np.arange(BINS) / HRIR_TAPS))


def to_hrir(
    hrtf: Complex[np.ndarray, "*n 2 bins"], itd: Float[np.ndarray, "*n"] | float
) -> Float[np.ndarray, "*n 2 taps"]:
    """Turn time-aligned HRTFs back into HRIRs, with the ITD as a delay inside the taps.

    Args:
        hrtf: (..., 2, 128), complex, at `FREQUENCIES_HZ`.
        itd: (...), in samples, positive when the right ear is later.

    Returns:
        (..., 2, 256) at 44.1 kHz, with the earlier ear's onset at tap 24.
    """
    xp = namespace(hrtf, itd)
    onset = LEAD_IN + xp.maximum(xp.stack([xp.negative(itd), itd], -1), 0)
    return _transforms(hrtf, itd).irfft(hrtf * delay_phasor(onset), HRIR_TAPS)


def finer_magnitude(
    level_db: Float[np.ndarray, "*n bins"], size: int
) -> Float[np.ndarray, "*n size/2+1"]:
    """Give the magnitude on the grid of a longer transform, where a cepstrum no longer aliases."""
    cepstrum = fft.irfft(np.concatenate([level_db, level_db[..., -1:]], -1))[..., : BINS + 1]
    cepstrum[..., 1:BINS] *= 2
    return 10 ** (fft.rfft(cepstrum, size).real / 20)


def minimum_phase_hrirs(
    level_db: Float[np.ndarray, "n 2 bins"], itds: Float[np.ndarray, "n"]
) -> Float[np.ndarray, "n 2 taps"]:
    magnitude = finer_magnitude(level_db.astype(np.float32), _OVERSAMPLING * HRIR_TAPS)
    return to_hrir(minimum_phase(magnitude)[..., :-1:_OVERSAMPLING], itds)


def correlation_itd_us(hrirs: Float[np.ndarray, "*n 2 taps"]) -> Float[np.ndarray, "*n"]:
    """Give the ITD as the peak of the interaural cross-correlation below 3 kHz, within ±1 ms.

    Unlike the difference of onsets, it does not jump to a later path in the far ear.
    """
    size, upsampling = 2 * hrirs.shape[-1], 8
    spectra = fft.rfft(hrirs, size) * ramp(fft.rfftfreq(size, 1 / SAMPLE_RATE), 3_500, 2_500)
    correlation = fft.irfft(spectra[..., 1, :] * spectra[..., 0, :].conj(), size * upsampling)
    reach = SAMPLE_RATE * upsampling // 1_000
    lag = peak_position(np.roll(correlation, reach, -1)[..., : 2 * reach + 1]) - reach
    return lag / upsampling / SAMPLE_RATE * 1e6


def equivalent_itd(hrirs: Float[np.ndarray, "n 2 taps"]) -> Float[np.ndarray, "n"]:
    """Find the delay in samples that gives a minimum-phase pair its `correlation_itd_us`.

    The difference of the onsets would leave it about 10 µs off, since heads delay the bass more.
    """
    undelayed = minimum_phase_hrirs(decibels(align(hrirs).hrtf), np.zeros(len(hrirs)))
    return (correlation_itd_us(hrirs) - correlation_itd_us(undelayed)) * SAMPLE_RATE / 1e6


def _transforms(*values: object) -> ModuleType:
    """Choose the transforms. On the host, SciPy's are faster than NumPy's."""
    return fft if (xp := namespace(*values)) is np else xp.fft
