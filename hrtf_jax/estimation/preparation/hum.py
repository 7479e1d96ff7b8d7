"""This removes mains hum, and other steady tones that the source does not have."""

import functools
import itertools

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.dsp.alignment import peak_position
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import excerpt, power_of

_BLOCK = 8 * SAMPLE_RATE  # Short enough for the mains frequency to count as constant.
_RANGE_HZ, _DECIMATION = (40, 3_000), 4
# Tuned on the validation listeners, with hum added.
_NEIGHBOURHOOD = 96  # Bins of the twice-oversampled spectrum.
_PROMINENCE = 60.0  # Power over the neighbourhood's median.
_OVER_SOURCE = 20.0  # How much more prominent than any note of the source a tone is.
_TONE_WIDTH = 8  # Bins on either side.
_MAX_TONES = 24


def remove_hum(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"], first: int = 0
) -> None:
    """Take steady tones out of `recording`, in place. It begins at sample `first` of `source`.

    That takes the source's own sound at those frequencies with it, so the source loses them too.
    """
    length = recording.shape[-1]
    edges = np.linspace(0, length, -(-length // _BLOCK) + 1).astype(int)
    for start, stop in itertools.pairwise(edges):
        block, played = recording[:, start:stop], excerpt(source, first + start, first + stop)
        for cycles_per_sample in _tones(_decimated(block), _decimated(played)):
            for signal in (block, source[None, max(first + start, 0) : first + stop]):
                _subtract_tone(signal, cycles_per_sample / _DECIMATION)


def _decimated(signal: np.ndarray) -> np.ndarray:
    """Decimate by plain sums. A higher tone that folds down is sought in vain, and stays."""
    stop = signal.shape[-1] // _DECIMATION * _DECIMATION
    return functools.reduce(np.add, (signal[..., n:stop:_DECIMATION] for n in range(_DECIMATION)))


def _tones(recording: np.ndarray, source: np.ndarray) -> list[float]:
    """Give the tones' frequencies in cycles per decimated sample, strongest first."""
    size = fft.next_fast_len(2 * len(source), real=True)
    low, high = (int(hz * size * _DECIMATION / SAMPLE_RATE) for hz in _RANGE_HZ)
    high = -(-high // _NEIGHBOURHOOD) * _NEIGHBOURHOOD
    window = np.sin(np.linspace(0, np.pi, len(source), dtype=np.float32))
    power = power_of(fft.rfft(np.vstack([source, recording]) * window, size)[:, :high])
    played, heard = _over_median(power[0]), _over_median(power[1:].sum(0))
    tones: list[float] = []
    for _ in range(4 * _MAX_TONES):
        peak = low + int(heard[low:-1].argmax())
        if heard[peak] < _PROMINENCE or len(tones) == _MAX_TONES:
            break
        near = slice(max(peak - _TONE_WIDTH, 0), peak + _TONE_WIDTH + 1)
        if heard[peak] > _OVER_SOURCE * played[near].max():  # Not a note of the source.
            around = np.log(power[1:, peak - 1 : peak + 2].sum(0) + 1e-30)
            if around.argmax() == 1:
                tones.append((peak - 1 + float(peak_position(around))) / size)
        heard[near] = 0
    return tones


def _over_median(power: np.ndarray) -> np.ndarray:
    median = np.sort(power.reshape(-1, _NEIGHBOURHOOD))[:, _NEIGHBOURHOOD // 2]
    centres = (np.arange(len(median)) + 0.5) * _NEIGHBOURHOOD
    return power / (np.interp(np.arange(len(power)), centres, median) + 1e-30)


def _subtract_tone(block: np.ndarray, cycles_per_sample: float) -> None:
    """Fit a tone and subtract it. Its amplitude may change linearly, for an error of frequency."""
    cycles = cycles_per_sample * np.arange(block.shape[-1])
    phase = (2 * np.pi * (cycles - np.floor(cycles))).astype(np.float32)
    cos, sin = np.cos(phase), np.sin(phase)
    slope = np.linspace(-1, 1, block.shape[-1], dtype=np.float32)
    basis = np.stack([cos, sin, cos * slope, sin * slope])
    block -= np.linalg.solve(basis @ basis.T, basis @ block.T).T @ basis
