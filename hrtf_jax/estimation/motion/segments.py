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
from hrtf_jax.estimation.preparation.prepare import ARRIVAL_TAP, Prepared

SEGMENT = 2048  # Samples: 46 ms.
# Chosen, then checked on the validation listeners with 1 to 25 mm of sway.
_FRAME, _HOP = 512, 256
BANDS = 64  # So wide a band averages away what arrives more than about 64 taps from the centre.
_NEIGHBOURHOOD = (3, 3)  # Frames and bands over which the power heard is taken.
_CENTRE_TAP = ARRIVAL_TAP + 16  # Of the direct sound in both ears.

RADIANS = ((np.arange(BANDS) + 0.5) / BANDS - 1 / _FRAME) * np.pi  # Per sample, of each band.
SEGMENT_RATE = SAMPLE_RATE / SEGMENT
_OVERLAP = 2.1  # Hann frames at this hop have this many points for each independent one.
_DEEPEST = 1e-4  # Of a band's mean power.
_CHUNK = 512  # Segments transformed at a time, which bounds the memory.


class Segments(NamedTuple):
    """`cross / weight` estimates the direct sound's spectrum, with the variance `1 / weight`."""

    cross: Complex[Array, "2 segments bands"]
    weight: Float[Array, "2 segments bands"]


def segments_of(task: Prepared) -> Segments:
    """Segment n is centred on sample `(n + 0.5) * SEGMENT`."""
    count = -(-len(task.source) // SEGMENT)
    chunks = [_chunk(task, first, min(_CHUNK, count - first)) for first in range(0, count, _CHUNK)]
    return Segments(*(np.concatenate(parts, 1) for parts in zip(*chunks, strict=True)))  # type: ignore[arg-type]


def precision_of(power: Float[np.ndarray, "2 frames f"]) -> Float[np.ndarray, "2 frames f"]:
    """One over the power, with a floor that keeps digital silence from counting as certainty."""
    return 1 / (power + _DEEPEST * power.mean(1, keepdims=True) + 1e-12)


def _chunk(task: Prepared, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    start = first * SEGMENT - (_FRAME - _HOP) // 2
    stop = start + count * SEGMENT + _FRAME - _HOP
    played = excerpt(task.source, start - _CENTRE_TAP, stop - _CENTRE_TAP)
    both = np.vstack([played, excerpt(task.recording, start, stop)])
    spectra = frame_spectra(both, _FRAME, _HOP)[..., :-1]
    power = spectra.real**2 + spectra.imag**2
    summing = np.repeat(np.eye(BANDS, dtype=np.float32), power.shape[-1] // BANDS, 0)
    cross, power = (spectra[1:] * spectra[:1].conj()) @ summing, power @ summing
    around = local_mean(power[1:], *_NEIGHBOURHOOD) / summing[:, 0].sum()
    begins = start + _HOP * np.arange(spectra.shape[1])
    recorded = (begins >= task.recorded_from) & (begins + _FRAME <= len(task.source))
    measured = 2 * np.pi * task.bandwidth_hz / SAMPLE_RATE > RADIANS
    weight = np.outer(recorded, measured) * precision_of(around) / _OVERLAP
    return tuple(
        (values * weight).reshape(2, count, -1, BANDS).sum(2) for values in (cross, power[:1])
    )
