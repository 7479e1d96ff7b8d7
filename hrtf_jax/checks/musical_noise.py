"""Noise suppression in a turn, which has no one response to hold the recording against."""

import numpy as np
from jaxtyping import Float
from scipy import special

from hrtf_jax.checks.contract import Measurement, Suspicion
from hrtf_jax.dsp.filtering import frame_spectra
from hrtf_jax.dsp.fourier import power_of
from hrtf_jax.estimation.preparation.prepare import Prepared
from hrtf_jax.findings import Code, warning

_FRAME, _BINS, _FRAMES = 512, slice(8, 80), 16  # From 700 Hz to 7 kHz, over 186 ms.
_GAUSSIAN_DB = 10 / np.log(10) * (np.euler_gamma + special.digamma(_FRAMES) - np.log(_FRAMES))
# Tuned on the validation listeners' turns, with and without the fault.
_FEWEST_STRETCHES, _LIMIT_DB, _DOUBT_DB = 16, 0.05, 3.0


def musical_noise(task: Prepared) -> Suspicion | None:
    """A room makes any sound more like Gaussian noise, but suppression leaves only its peaks."""
    played, *ears = map(_peakiness_db, (task.source, *task.recording))
    excess_db = np.minimum(*ears) - np.maximum(played, _GAUSSIAN_DB)
    excess_db = excess_db[np.isfinite(excess_db)]
    if len(excess_db) < _FEWEST_STRETCHES:
        return None
    low, median, high = np.quantile(excess_db, (0.25, 0.5, 0.75))
    finding = warning(
        Code.NOISE_SUPPRESSION,
        "only the peaks of the sound are left, which deepens the head's shadow and the notches. "
        "Turn off noise reduction and voice enhancement, and record again.",
    )
    return Suspicion(
        Measurement(median, (high - low) / np.sqrt(len(excess_db))),
        _LIMIT_DB,
        finding,
        doubt_db=_DOUBT_DB,
        explained_by=[Code.LOSSY_RECORDING, Code.OTHER_SOUNDS],
    )


def _peakiness_db(signal: Float[np.ndarray, "t"]) -> Float[np.ndarray, "stretches"]:
    """A frame's mean power over its geometric mean, once each bin is at its stretch's level."""
    power = power_of(frame_spectra(signal, _FRAME, _FRAME))[:, _BINS].astype(float)
    power = power[: len(power) // _FRAMES * _FRAMES].reshape(-1, _FRAMES, power.shape[-1])
    with np.errstate(all="ignore"):  # Silence gives no number.
        power /= power.mean(1, keepdims=True)
        return 10 * np.median(np.log10(power.mean(-1)) - np.log10(power).mean(-1), -1)
