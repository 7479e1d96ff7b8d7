"""The direct sound as each short segment of a recording shows it.

In a short-time spectrum, `heard = response * played + the rest`, and the rest (reverberation and
noise) is most of what is heard. So each point is weighted by one over the power heard around it,
which favours the onsets of sounds, before the room has answered.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Complex, Float

from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import excerpt, frame_spectra, local_mean
from hrtf_jax.dsp.fourier import power_of
from hrtf_jax.estimation.preparation.prepare import ARRIVAL_TAP, Prepared

SEGMENT = 2048  # Samples: 46 ms.
# Chosen, then checked on the validation listeners with 1 to 25 mm of sway.
_HOP, _NEAR_FRAMES = 256, 3
CENTRE_TAP = ARRIVAL_TAP + 16  # Of the direct sound in both ears.

SEGMENT_RATE = SAMPLE_RATE / SEGMENT
_OVERLAP = 1.05  # Hann frames have this many points for each independent one, per hop of a frame.
_DEEPEST = 1e-4  # Of a band's mean power.
_CHUNK = 512  # Segments transformed at a time, which bounds the memory.


class Resolution(NamedTuple):
    frame: int  # Samples.
    bands: int  # A band averages away what arrives over this many taps from the centre.
    near_bands: int  # Over which the power heard is taken.
    least_heard: float  # Of what the source leads one to expect, so that a pause cannot rule.

    @property
    def radians(self) -> Float[np.ndarray, "bands"]:
        """Per sample, of each band."""
        return ((np.arange(self.bands) + 0.5) / self.bands - 1 / self.frame) * np.pi


COARSE = Resolution(512, 64, 3, 0.0)  # For a delay.
FINE = Resolution(1024, 512, 15, 0.05)  # For a response.


class Segments(NamedTuple):
    """`cross / weight` estimates the direct sound's spectrum, with the variance `1 / weight`."""

    cross: Complex[Array, "2 segments bands"]
    weight: Float[Array, "2 segments bands"]


def segments_of(task: Prepared, resolution: Resolution = COARSE) -> Segments:
    """Segment n is centred on sample `(n + 0.5) * SEGMENT`."""
    count = -(-len(task.source) // SEGMENT)
    chunks = [
        _chunk(task, resolution, first, min(_CHUNK, count - first))
        for first in range(0, count, _CHUNK)
    ]
    return Segments(*(np.concatenate(parts, 1) for parts in zip(*chunks, strict=True)))  # type: ignore[arg-type]


def precision_of(power: Float[np.ndarray, "2 frames f"]) -> Float[np.ndarray, "2 frames f"]:
    """One over the power, with a floor that keeps digital silence from counting as certainty."""
    return 1 / (power + _DEEPEST * power.mean(1, keepdims=True) + 1e-12)


def _chunk(
    task: Prepared, resolution: Resolution, first: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    frame, bands, near_bands, least_heard = resolution
    start = first * SEGMENT - (frame - _HOP) // 2
    stop = start + count * SEGMENT + frame - _HOP
    played = excerpt(task.source, start - CENTRE_TAP, stop - CENTRE_TAP)
    both = np.vstack([played, excerpt(task.recording, start, stop)])
    spectra = frame_spectra(both, frame, _HOP)[..., :-1]
    power = power_of(spectra)
    cross, bins = spectra[1:] * spectra[:1].conj(), frame // 2 // bands
    if bins > 1:
        summing = np.repeat(np.eye(bands, dtype=np.float32), bins, 0)
        parts = cross.view(np.float32) @ np.kron(summing, np.eye(2, dtype=np.float32))
        cross, power = parts.view(np.complex64), power @ summing
    around = local_mean(power[1:], _NEAR_FRAMES, near_bands) / bins
    if least_heard:
        usual = around.mean(1, keepdims=True) / (power[0].mean(0) + 1e-6 * power[0].mean() + 1e-20)
        around = np.maximum(around, least_heard * usual * power[0])
    begins = start + _HOP * np.arange(spectra.shape[1])
    recorded = (begins >= task.recorded_from) & (begins + frame <= len(task.source))
    measured = 2 * np.pi * task.bandwidth_hz / SAMPLE_RATE > resolution.radians
    weight = np.outer(recorded, measured) * precision_of(around) / (_OVERLAP * frame / _HOP)
    return tuple(
        (values * weight).reshape(2, count, -1, bands).sum(2) for values in (cross, power[:1])
    )
