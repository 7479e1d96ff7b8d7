"""This gives the direct sound as each short segment of a recording shows it.

In a short-time spectrum, `heard = response * played + the rest`, and the rest (reverberation and
noise) is most of what is heard. So each point is weighted by one over the power heard around it,
which favours the onsets of sounds, before the room has answered.
"""

import functools
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import excerpt, local_mean, power_of
from hrtf_jax.dsp.stft import whole_frames
from hrtf_jax.programs import Program, storable

Powers = TypeVar("Powers", np.ndarray, Array)

SEGMENT = 2048  # Samples: 46 ms.
# Chosen, then checked on the validation listeners with 1 to 25 mm of sway.
_HOP, _NEAR_FRAMES = 256, 3

SEGMENT_RATE = SAMPLE_RATE / SEGMENT
_OVERLAP = 1.05  # Hann frames have this many points for each independent one, per hop of a frame.
_DEEPEST = 1e-4  # Of a band's mean power.


class Resolution(NamedTuple):
    frame: int  # Samples.
    bands: int  # A band averages away what arrives over this many taps from the centre.
    near_bands: int  # Over which the power heard is taken.
    least_heard: float  # Of what the source leads one to expect, so that a pause cannot rule.
    chunk: int  # Segments that are transformed at a time, and share their mean power.

    @property
    def radians(self) -> Float[np.ndarray, "bands"]:
        """Give each band's frequency, in radians per sample."""
        return ((np.arange(self.bands) + 0.5) / self.bands - 1 / self.frame) * np.pi


COARSE = Resolution(512, 64, 3, 0.0, 80)  # For a delay.
WIDE = Resolution(512, 256, 3, 0.0, 80)  # For a delay that may slide far.
FINE = Resolution(1024, 512, 15, 0.05, 128)  # For a response.
_BY_BANDS = {one.bands: one for one in (COARSE, WIDE, FINE)}


class Segments(NamedTuple):
    """`cross / weight` estimates the direct sound's spectrum, with the variance `1 / weight`."""

    cross: Complex[Array, "2 segments bands"]
    weight: Float[Array, "2 segments bands"]

    @property
    def radians(self) -> Float[np.ndarray, "bands"]:
        return _BY_BANDS[self.weight.shape[-1]].radians.astype(np.float32)


storable(Segments)


def segments_of(
    recording: Float[np.ndarray, "2 t"],
    source: Float[np.ndarray, "s"],
    lag: int,
    resolution: Resolution = COARSE,
    recorded_from: int = 0,
    bandwidth_hz: float = SAMPLE_RATE / 2,
) -> Segments:
    """Measure about this `lag`. Segment n is centred on the recording's `(n + 0.5) * SEGMENT`."""
    length, frame, chunks = recording.shape[-1], resolution.frame, []
    count = -(-length // SEGMENT)
    measured = 2 * np.pi * bandwidth_hz / SAMPLE_RATE > resolution.radians
    for first in range(0, count, resolution.chunk):
        start = first * SEGMENT - (frame - _HOP) // 2
        begins = start + np.arange(0, resolution.chunk * SEGMENT, _HOP)
        played = excerpt(source, start - lag, begins[-1] + frame - lag)
        signals = np.vstack([played, excerpt(recording, start, begins[-1] + frame)])
        recorded = (begins >= recorded_from) & (begins + frame <= length)
        chunks.append(jax.device_get(_program(resolution)(signals, recorded, measured)))
    return Segments(*(np.concatenate(parts, 1)[:, :count] for parts in zip(*chunks, strict=True)))  # type: ignore[arg-type]


def segments_in(
    resolution: Resolution,
    signals: Float[Array, "3 t"],
    recorded: Bool[Array, "frames"],
    measured: Bool[Array, "bands"],
) -> Segments:
    """Measure one chunk of the source and the two ears."""
    frame, bands, near_bands, least_heard, count = resolution
    spectra, bins = whole_frames(signals, frame, _HOP)[..., :-1], frame // 2 // bands
    cross, powers = (
        functools.reduce(jnp.add, (values[..., offset::bins] for offset in range(bins)))
        for values in (spectra[1:] * spectra[:1].conj(), power_of(spectra))
    )
    share = recorded / jnp.maximum(recorded.sum(), 1)

    def mean(values: Float[Array, "n frames bands"]) -> Float[Array, "n 1 bands"]:
        """Average with the shares repeated, since a plain product would transpose the values."""
        return jnp.broadcast_to(share, (len(values), 1, len(share))) @ values

    around, played = local_mean(powers[1:], _NEAR_FRAMES, near_bands) / bins, powers[:1]
    if least_heard:
        usual = mean(played)
        usual = mean(around) / (usual + 1e-6 * usual.mean() + 1e-20)
        around = jnp.maximum(around, least_heard * usual * played)
    weight = jnp.outer(recorded, measured)[None] * precision_of(around, mean(around))
    weight /= _OVERLAP * frame / _HOP
    return Segments(
        *((one * weight).reshape(2, count, -1, bands).sum(2) for one in (cross, played))
    )


def precision_of(power: Powers, mean: Powers) -> Powers:
    """Invert the power, with a floor that keeps digital silence from counting as certainty."""
    return 1 / (power + _DEEPEST * mean + 1e-12)


@functools.cache
def _program(resolution: Resolution) -> Program[Segments]:
    return Program(functools.partial(segments_in, resolution), repr(resolution))
