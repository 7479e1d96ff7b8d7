"""This checks for noise suppression in a turn, which has no one response to compare with."""

import numpy as np
from jaxtyping import Float
from scipy import special

from hrtf_jax.checks.contract import Measurement, Suspicion
from hrtf_jax.dsp.filtering import convolve, frame_spectra, power_of
from hrtf_jax.estimation.preparation.prepare import Prepared
from hrtf_jax.findings import Code, warning

_FRAME, _BINS, _FRAMES = 512, slice(8, 80), 16  # From 700 Hz to 7 kHz, over 186 ms.
_GAUSSIAN_DB = 10 / np.log(10) * (np.euler_gamma + special.digamma(_FRAMES) - np.log(_FRAMES))
_TAIL = np.random.default_rng(0).normal(size=8_192) * np.exp(-np.arange(8_192) / 2_000)  # 0.3 s.
# Tuned on the validation listeners' turns, with and without the fault.
_FEWEST_STRETCHES, _LIMIT_DB, _DOUBT_DB = 16, 0.05, 3.0


def musical_noise(task: Prepared) -> Suspicion | None:
    """Suppression leaves only a sound's peaks.

    A room makes most sounds more like Gaussian noise, but brings out the harmonics of a buzz. So
    the ears are held against the peakiest of that noise, the source, and the source in a room.
    """
    in_a_room = convolve(task.source, _TAIL.astype(np.float32))[: len(task.source)]
    dry, wet, *ears = map(_peakiness_db, (task.source, in_a_room, *task.recording))
    excess_db = np.minimum(*ears) - np.maximum(np.maximum(dry, wet), _GAUSSIAN_DB)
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
    """Give a frame's mean power over its geometric mean, with each bin at its stretch's level."""
    power = power_of(frame_spectra(signal, _FRAME, _FRAME))[:, _BINS].astype(float)
    power = power[: len(power) // _FRAMES * _FRAMES].reshape(-1, _FRAMES, power.shape[-1])
    with np.errstate(all="ignore"):  # Silence gives no number.
        power /= power.mean(1, keepdims=True)
        return 10 * np.median(np.log10(power.mean(-1)) - np.log10(power).mean(-1), -1)
