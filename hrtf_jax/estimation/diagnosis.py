"""Warnings about an estimate that may be wrong, each naming the cause and the remedy."""

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.dsp.alignment import peak_position
from hrtf_jax.dsp.conventions import FREQUENCIES_HZ, LEAD_IN, SAMPLE_RATE
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.estimation.likelihood.observation import context_of
from hrtf_jax.estimation.methods.contract import Fit
from hrtf_jax.estimation.preparation.prepare import Prepared

_TRUSTED_SNR = 4.0
_FULL_BAND_HZ = (700, 16_000)
_POOR_FIT = 0.15
_SWAPPED = "Swapped channels or mirrored direction"
_WRONG_DIRECTION = "Wrong direction"
_MOVED = "Poor fit"


def trusted_band_hz(snr: Float[np.ndarray, "bins"]) -> tuple[float, float]:
    """The widest run of bins where the recording, not the prior, decides the estimate."""
    # A running median, so that one notch does not split the band.
    around = np.lib.stride_tricks.sliding_window_view(np.pad(snr, 3, "edge"), 7)
    good = np.median(around, -1) >= _TRUSTED_SNR
    edges = np.flatnonzero(np.diff(np.concatenate([[0], good, [0]]))).reshape(-1, 2)
    if not len(edges):
        return 0.0, 0.0
    first, stop = edges[np.diff(edges).argmax()]
    return float(round(FREQUENCIES_HZ[first])), float(round(FREQUENCIES_HZ[stop - 1]))


def diagnose(task: Prepared, fit: Fit) -> list[str]:
    warnings = _direction_warnings(task, np.asarray(fit.direct))
    low, high = trusted_band_hz(np.asarray(fit.snr))
    if low > _FULL_BAND_HZ[0] or high < _FULL_BAND_HZ[1]:
        trusted = f"only {low:.0f} to {high:.0f} Hz" if high else "no band"
        warnings.append(
            f"Noisy recording or narrow-band source: {trusted} can be trusted, and the rest comes "
            "from the prior. Play louder or for longer, with full-band, uncompressed audio."
        )
    if fit.misfit is not None and fit.misfit > _POOR_FIT:
        warnings.append(
            f"{_MOVED}: one fixed response leaves {float(fit.misfit):.0%} of the sound "
            "unexplained, beyond steady noise. The head moved, other sounds intruded or the "
            "loudspeaker distorted. Keep still and record again."
        )
    return warnings


def undermines_direction(warning: str) -> bool:
    """Whether an estimate with this warning may not belong to the direction that it states."""
    return warning.startswith((_SWAPPED, _WRONG_DIRECTION, _MOVED))


def interaural_cues(direct: Float[np.ndarray, "2 window"]) -> tuple[float, float, float]:
    """The direct sound's ITD in samples, the correlation that it rests on, and its ILD in dB."""
    size = 1024
    spectra = fft.rfft(direct * ramp(np.arange(direct.shape[-1]) - LEAD_IN, 100, 50), size)
    hz = fft.rfftfreq(size, 1 / SAMPLE_RATE)
    energy = np.sum(np.abs(spectra * ramp(hz, 200, 600) * ramp(hz, 8_000, 5_000)) ** 2, -1) + 1e-30
    spectra *= ramp(hz, 100, 400) * ramp(hz, 5_000, 1_000)
    correlation = fft.irfft(spectra[1] * spectra[0].conj()) * size / 2
    correlation /= np.linalg.norm(spectra, axis=-1).prod() + 1e-30
    lag = (float(peak_position(correlation)) + size / 2) % size - size / 2
    return lag, float(correlation.max()), float(10 * np.log10(energy[0] / energy[1]))


def _direction_warnings(task: Prepared, direct: Float[np.ndarray, "2 window"]) -> list[str]:
    itd, correlation, ild = interaural_cues(direct)
    expected = float(context_of(task).expected_itd)
    # Heads differ in size, and low frequencies arrive further apart than the spherical head says.
    tolerance = 6 + 0.35 * abs(expected)
    wrong_time = correlation > 0.6 and abs(itd - expected) > tolerance
    wrong_level = abs(expected) > 8 and ild * np.sign(expected) < -2
    if not (wrong_time or wrong_level):
        return []
    cues = (
        f"the {'left' if itd > 0 else 'right'} ear hears it {abs(itd) / SAMPLE_RATE * 1e6:.0f} µs "
        f"earlier and the {'left' if ild > 0 else 'right'} {abs(ild):.0f} dB louder"
    )
    stated = f"azimuth {task.direction.azimuth_deg:g}"
    if abs(itd + expected) <= tolerance:
        return [
            f"{_SWAPPED}: the source is said to be at {stated}, but "
            f"{cues}. Put the left ear first, and count azimuth counter-clockwise (90 is left)."
        ]
    return [
        f"{_WRONG_DIRECTION}: {stated} contradicts the interaural cues, since {cues}. Check the "
        "direction, and that the channels are not swapped."
    ]
