"""This finds the impulse response of equipment, and how far each frequency can be believed."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.checks.examination import checked_equipment
from hrtf_jax.core import Audio
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import excerpt, frame_spectra, hann, local_mean, octave_means
from hrtf_jax.estimation.preparation.arrival import ARRIVAL_TAP
from hrtf_jax.estimation.response.division import DivisionSettings, deconvolve
from hrtf_jax.findings import Finding

SIZE = 8192  # Of the transform that responses are handled in.
HZ: Float[np.ndarray, "f"] = fft.rfftfreq(SIZE, 1 / SAMPLE_RATE)

# Chosen by what they mean, and not tuned.
_DIVISION = DivisionSettings(regularisation=1e-4, noise_weight=0.05)  # A window follows it.
_ERROR_FRAME, _PRE_RINGING = 256, 128
_UNPLAYED = 1e-8  # Of the source's mean power, below which a band holds only its dither.


class MeasuredResponse(NamedTuple):
    taps: Float[np.ndarray, "2 response"]  # With the first arrival at `ARRIVAL_TAP`.
    error: Float[np.ndarray, "2 f"]  # Its power per tap at `HZ`. Infinite where nothing was played.
    latency_s: float
    findings: tuple[Finding, ...]

    def time(self) -> Float[np.ndarray, "size"]:
        """Give the time of what `spectra` takes, in taps from the first arrival."""
        return np.arange(SIZE, dtype=float) - ARRIVAL_TAP

    def spectra(self, window: Float[np.ndarray, "size"]) -> np.ndarray:
        return fft.rfft(self.taps[:, :SIZE] * window)


def measure(recording: Audio, source: Audio) -> MeasuredResponse:
    """Measure a take, or raise `Refusal`. A mono recording gives two equal channels."""
    task, verdict = checked_equipment(recording, source)
    taps = task.level * deconvolve(task, _DIVISION).astype(float)
    ahead = frame_spectra(taps[:, : ARRIVAL_TAP - _PRE_RINGING], _ERROR_FRAME, 64, SIZE)
    error = np.mean(np.abs(ahead) ** 2, 1, keepdims=True) / np.sum(hann(_ERROR_FRAME) ** 2)
    error = local_mean(error, 1, 4 * SIZE // _ERROR_FRAME + 1)[:, 0]
    padded = excerpt(task.source, -SIZE, len(task.source) + SIZE)
    played = np.mean(np.abs(frame_spectra(padded, SIZE, SIZE // 2)) ** 2, 0)
    sounded = (octave_means(played, 1 / 12) > _UNPLAYED * played.mean()) & (task.bandwidth_hz >= HZ)
    return MeasuredResponse(
        taps, np.where(sounded, error + 1e-30, np.inf), task.latency / SAMPLE_RATE, verdict.findings
    )
