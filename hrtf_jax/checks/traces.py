"""The recording against what one fixed response predicts of it, over time and frequency."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hrtf_jax.acoustics.convolution import convolve, source_spectrum
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import excerpt, ramp
from hrtf_jax.dsp.stft import whole_frames
from hrtf_jax.estimation.preparation.arrival import ARRIVAL_TAP
from hrtf_jax.estimation.preparation.prepare import RESPONSE_TAPS, Prepared
from hrtf_jax.estimation.response.division import DivisionSettings, deconvolve, denoised
from hrtf_jax.io.programs import Program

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
_RINGING = 0.85 ** np.arange(40)  # The room's power after a frame of sound, roughly.
_QUARTER, _FLOOR_SHARE = 0.25, 0.1
_SOUNDING = 3  # A band's loud cells over its quiet ones.
_GAIN_FRAMES, _GAIN_BANDS = 8, 6  # 46 ms, up to 7.8 kHz.
_GAIN_COHERENCE, _GAIN_QUIET = (0.85, 0.97), 0.05
_PAUSE_SHARE, _ACTIVE = 0.25, 0.003
_LEVEL_STEP_DB, _DEEPEST_DB = 5, -20
_LEVELS_DB = np.arange(0, 45, _LEVEL_STEP_DB)  # Over the floor.
_QUIET, _CLEAR = _LEVELS_DB < 30, _LEVELS_DB >= 10
_LOWEST_FLOOR = 3e-5  # Of a band's mean power, since a gate leaves no floor at all.
_SHUT = 0.03  # Of the predicted power.
_FEWEST_CELLS = 20
_MISSING_BANDS, _MISSING_OVER_FLOOR, _MISSING_GAIN, _MISSING_LIKENESS = 5, 10, 0.6, 0.7


class Comparison(NamedTuple):
    """Powers, summed over the bins of a band."""

    heard: Cells
    predicted: Cells
    shared: Cells  # The product of the two.
    played: Float[np.ndarray, "frames bands"]  # The source's, as a room would hold it.

    @property
    def residual(self) -> Cells:
        return np.maximum(self.heard - 2 * self.shared + self.predicted, 0)

    @property
    def level_db(self) -> Cells:
        """Of the prediction, over the band's quietest moments."""
        floor = np.quantile(self.heard, _FLOOR_SHARE, 1, keepdims=True)
        floor = np.maximum(floor, _LOWEST_FLOOR * self.heard.mean(1, keepdims=True))
        return 10 * np.log10(self.predicted / (floor + 1e-20) + 1e-9)


def compare(task: Prepared, bandwidth_hz: float) -> Comparison:
    """In bands that reach past `bandwidth_hz`, nothing counts as played."""
    if task.trackable:
        task = task.loudest(_JUDGED_SAMPLES)
    response = denoised(deconvolve(task, DivisionSettings())).astype(np.float32)
    frames, chunks = (len(task.source) - task.recorded_from - 2 * _FRAME) // _HOP + 1, []
    for first in range(0, frames, _CHUNK_FRAMES):
        start = task.recorded_from + first * _HOP
        source = excerpt(task.source, start - RESPONSE_TAPS, start + _CHUNK)
        chunk = _CELLS(source, excerpt(task.recording, start, start + _CHUNK), response)
        chunks.append(np.asarray(chunk, float))
    *products, played = np.split(np.hstack(chunks)[:, :frames], [2, 4, 6])
    recent = np.stack([np.convolve(band, _RINGING)[:frames] for band in played[0].T], -1)
    recent *= _EDGES[1:] * SAMPLE_RATE / _FRAME <= bandwidth_hz
    return Comparison(*products, recent)  # type: ignore[call-arg]


def cells_in(
    source: Float[Array, "past+t"], recording: Float[Array, "2 t"], response: Float[Array, "2 past"]
) -> Float[Array, "7 frames bands"]:
    """The fields of a `Comparison` for one chunk, with the source's power as it was played."""
    predicted = convolve(source_spectrum(source, 0), response, len(source))[:, RESPONSE_TAPS:]
    played = source[None, RESPONSE_TAPS - ARRIVAL_TAP : -ARRIVAL_TAP]
    spectra = whole_frames(jnp.concatenate([recording, predicted, played]), _FRAME, _HOP)
    heard, expected, sent = spectra[:2], spectra[2:4], spectra[4:]
    pairs = (heard, heard), (expected, expected), (heard, expected), (sent, sent)
    return jnp.concatenate([(a.real * b.real + a.imag * b.imag) @ _MEMBERS for a, b in pairs])


_CELLS = Program(cells_in, "cells")


def unexplained(cells: Comparison) -> Float[np.ndarray, "bands"]:
    """The share of the sound that follows the source in level, but not in waveform.

    Steady noise is not counted. It is 0 in a band that the source never lifts out of the noise.
    """
    rank = cells.played.argsort(0).argsort(0) / len(cells.played)
    loud, quiet = rank > 1 - _QUARTER, rank < _QUARTER
    heard, residual = (
        [np.sum(power * some, 1) / some.sum(0) for some in (loud, quiet)]
        for power in (cells.heard, cells.residual)
    )
    sounding = heard[0] > _SOUNDING * heard[1]
    share = (residual[0] - residual[1]) / (heard[0] - heard[1] + 1e-20)
    return np.sum(share.clip(0, 1) * sounding, 0) / np.maximum(sounding.sum(0), 1)


def gain_spread_db(cells: Comparison) -> float:
    """The deviation over time of the gain that the bands share, in the less steady ear."""
    predicted, heard, shared = (
        _grouped(values, _GAIN_FRAMES)[..., :_GAIN_BANDS] + 1e-20
        for values in (cells.predicted, cells.heard, cells.shared)
    )
    # Noise and errors of the prediction change the level too, but not the level alone.
    weight = ramp(shared**2 / (predicted * heard), *_GAIN_COHERENCE)
    weight *= predicted / (predicted + _GAIN_QUIET * predicted.mean(1, keepdims=True))
    gain_db = 10 * np.log10(heard / predicted)
    if not weight.any((1, 2)).all():
        return 0.0
    gain_db -= np.average(gain_db, (1, 2), weight, keepdims=True)
    # Products of different bands, in which what each band has alone cancels.
    both = np.sum(weight * gain_db, -1) ** 2 - np.sum((weight * gain_db) ** 2, -1)
    pairs = weight.sum(-1) ** 2 - np.sum(weight**2, -1)
    return float(np.sqrt(np.max(both.sum(-1) / (pairs.sum(-1) + 1e-20), initial=0)))


def pumping_db(cells: Comparison) -> float:
    """How much louder the noise is in the pauses than beside the sound, in the bands that it skips.

    One sweep shows a changing gain in no other way.
    """
    heard = _grouped(cells.heard, 2 * _GAIN_FRAMES).sum(0) + 1e-20
    loud = heard.sum(-1) > np.quantile(heard.sum(-1), 1 - _QUARTER)
    if not loud.any():
        return 0.0
    noise = np.quantile(heard[loud] / np.quantile(heard[~loud], _PAUSE_SHARE, 0), _QUARTER, -1)
    return float(-10 * np.log10(np.quantile(noise, _QUARTER)))


def missing_share(cells: Comparison) -> float:
    """Of the predicted sound, the share at moments when the recording holds something else."""
    predicted, shared, heard, residual = (
        _grouped(values, _GAIN_FRAMES)[..., :_MISSING_BANDS] + 1e-20
        for values in (cells.predicted, cells.shared, cells.heard, cells.residual)
    )
    clear = predicted > _MISSING_OVER_FLOOR * np.quantile(residual, _FLOOR_SHARE, 1, keepdims=True)
    weight = clear / predicted.sum(1, keepdims=True)
    expected, found, there = (np.sum(weight * one, (0, 2)) for one in (predicted, shared, heard))
    missing = (found < _MISSING_GAIN * expected) & (found**2 < _MISSING_LIKENESS * expected * there)
    return float(expected @ missing / (expected.sum() + 1e-20))


def gated_shares(cells: Comparison) -> Float[np.ndarray, "bands"]:
    """Of each band's predicted sound, the share at moments when all bands are shut."""
    predicted = cells.predicted.sum(0) * (cells.played > _ACTIVE * cells.played.mean(0))
    total = predicted.sum(0) + 1e-20
    shut = np.sum(cells.heard.sum(0) / total * predicted.any(0), -1) < _SHUT * np.sum(
        predicted / total, -1
    )
    return shut @ predicted / total


def quiet_gains_db(cells: Comparison) -> tuple[float, float]:
    """The gain of quiet sound, by its power and by its part that is in step with the source.

    Noise and sway raise the first and lower the second. Only suppression lowers both.
    """
    power_db, coherent_db = _gains_by_level_db(cells)
    # Not the very lowest, which may be that of a few cells.
    return float(np.sort(power_db[_QUIET])[1]), float(np.sort(coherent_db[_QUIET & _CLEAR])[1])


def suppression_db(cells: Comparison) -> Float[np.ndarray, "bands"]:
    """What each band loses if its cells lose what others of their level do."""
    gains_db = np.mean(_gains_by_level_db(cells), 0).clip(_DEEPEST_DB, 0)
    restored = cells.predicted / 10 ** (np.interp(cells.level_db, _LEVELS_DB, gains_db) / 10)
    return 10 * np.log10(np.max(restored.sum(1) / (cells.predicted.sum(1) + 1e-20), 0).clip(1))


def _gains_by_level_db(cells: Comparison) -> Float[np.ndarray, "2 levels"]:
    # Where the source is silent, all that is predicted is the prediction's own error.
    active, level_db = cells.played > _ACTIVE * cells.played.mean(0), cells.level_db
    ratios = np.stack([cells.heard, cells.shared]) / (cells.predicted + 1e-20)
    chosen = [active & (np.abs(level_db - centre) < _LEVEL_STEP_DB / 2) for centre in _LEVELS_DB]
    medians = [
        np.median(ratios[:, one], -1) if one.sum() > _FEWEST_CELLS else np.ones(2) for one in chosen
    ]
    return np.log10(np.maximum(medians, 1e-4)).T * [[10], [20]]


def _grouped(cells: Cells, frames: int) -> Float[np.ndarray, "2 groups bands"]:
    whole = cells[:, : cells.shape[1] // frames * frames]
    return whole.reshape(2, -1, frames, cells.shape[-1]).sum(2)
