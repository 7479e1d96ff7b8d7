"""This holds the recording against what one fixed response predicts, by time and frequency."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hrtf_jax.dsp.conventions import FREQUENCIES_HZ, SAMPLE_RATE
from hrtf_jax.dsp.filtering import excerpt
from hrtf_jax.dsp.stft import whole_frames
from hrtf_jax.estimation.preparation.arrival import ARRIVAL_TAP
from hrtf_jax.estimation.preparation.prepare import RESPONSE_TAPS, Prepared
from hrtf_jax.estimation.response.division import DivisionSettings, denoised_response
from hrtf_jax.findings import Verdict
from hrtf_jax.paper.convolution import convolve, source_spectrum
from hrtf_jax.programs import Program

Cells = Float[np.ndarray, "2 frames bands"]

_FRAME, _HOP = 512, 256
# In bins. Below 700 Hz spectral division is too poor to judge by.
_EDGES = np.array([8, 14, 21, 30, 42, 56, 72, 90, 110, 132, 156, 182, 210, 234])
CENTRES_HZ = (_EDGES[:-1] + _EDGES[1:]) / 2 * SAMPLE_RATE / _FRAME
LOWER_EDGES_HZ = _EDGES[:-1] * SAMPLE_RATE / _FRAME
_MEMBERS = np.diff(np.arange(_FRAME // 2 + 1)[:, None] < _EDGES).astype(np.float32)
_CHUNK_FRAMES = 591  # With the response, these fill a transform of 480 by 384.
_CHUNK = (_CHUNK_FRAMES + 1) * _HOP
_JUDGED_SAMPLES = 20 * SAMPLE_RATE  # Of a source that repeats.
# The rest were tuned on the validation listeners.
# A steady source has no quiet moments, so what the division takes for its noise is far too much.
_DIVISION = DivisionSettings(noise_weight=0.03)


class BandPowers(NamedTuple):
    """These are powers, summed over the bins of a band."""

    heard: Cells
    predicted: Cells
    shared: Cells  # The product of the two.
    played: Float[np.ndarray, "frames bands"]  # The source's.

    @property
    def residual(self) -> Cells:
        return np.maximum(self.heard - 2 * self.shared + self.predicted, 0)


class ComparedTake(NamedTuple):
    task: Prepared
    cells: BandPowers
    verdict: Verdict  # So far.


def compare(task: Prepared) -> BandPowers:
    """In bands that reach past the task's bandwidth, nothing counts as played."""
    if task.trackable:
        task = task.loudest(_JUDGED_SAMPLES)
    response = denoised_response(task, _DIVISION)
    frames, chunks = (len(task.source) - task.recorded_from - 2 * _FRAME) // _HOP + 1, []
    for first in range(0, frames, _CHUNK_FRAMES):
        start = task.recorded_from + first * _HOP
        source = excerpt(task.source, start - RESPONSE_TAPS, start + _CHUNK)
        chunk = _CELLS(source, excerpt(task.recording, start, start + _CHUNK), response)
        chunks.append(np.asarray(chunk, float))
    *products, played = np.split(np.hstack(chunks)[:, :frames], [2, 4, 6])
    measured = _EDGES[1:] * SAMPLE_RATE / _FRAME <= task.bandwidth_hz
    return BandPowers(*products, played[0] * measured)  # type: ignore[call-arg]


def per_bin(values: Float[np.ndarray, "bands"]) -> Float[np.ndarray, "bins"]:
    return np.interp(FREQUENCIES_HZ, CENTRES_HZ, values)


def cells_in(
    source: Float[Array, "past+t"], recording: Float[Array, "2 t"], response: Float[Array, "2 past"]
) -> Float[Array, "7 frames bands"]:
    """Give the fields of a `BandPowers` for one chunk."""
    predicted = convolve(source_spectrum(source, 0), response, len(source))[:, RESPONSE_TAPS:]
    played = source[None, RESPONSE_TAPS - ARRIVAL_TAP : -ARRIVAL_TAP]
    spectra = whole_frames(jnp.concatenate([recording, predicted, played]), _FRAME, _HOP)
    heard, expected, sent = spectra[:2], spectra[2:4], spectra[4:]
    pairs = (heard, heard), (expected, expected), (heard, expected), (sent, sent)
    return jnp.concatenate([(a.real * b.real + a.imag * b.imag) @ _MEMBERS for a, b in pairs])


_CELLS = Program(cells_in, "cells")


def grouped(cells: Cells, frames: int = 8) -> Float[np.ndarray, "2 groups bands"]:
    """Sum over stretches of frames, by default of 46 ms."""
    whole = cells[:, : cells.shape[1] // frames * frames]
    return whole.reshape(2, -1, frames, cells.shape[-1]).sum(2)
