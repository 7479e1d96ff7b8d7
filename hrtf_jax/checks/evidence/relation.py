"""This tells whether a recording is of this source, by how much of it the source explains.

In 15 narrow bands, a response of up to 0.5 s is fitted to five sixths of the recording, and has to
predict the rest. A single sweep cannot be tested so, since no part of it predicts another. Nor is a
good fit enough, since some long response turns any sweep into any other. So a source also passes if
a fit to the whole explains most of it, and that response rises at the arrival.
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from hrtf_jax.checks.contract import Measurement, jackknife
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import excerpt, frame_spectra, ramp
from hrtf_jax.estimation.preparation.arrival import correlation_of, loudest_stretch

# Tuned on the validation listeners with sweeps, noise, clicks, music and speech, down to 0 dB SNR.
# A room's response is fitted in narrow bands, where it has few taps and sway does not matter.
_DECIMATION = 512  # So a band is 86 Hz wide.
_BAND_GROUPS = np.unique(np.geomspace(2, 160, 16).round().astype(int))  # From 172 Hz to 14 kHz.
_BEST_BANDS = 4  # The others may be lost in noise, or beyond the loudspeaker.
_LEAD_TAPS, _MAX_TAPS, _SAMPLES_PER_TAP = 3, 48, 4
_RIDGE = 1e-3  # Of the source's energy in the band.
_FOLDS, _BLOCK = 6, 6  # Blocks of this many band samples, 70 ms, are held out.
_JUDGED_SAMPLES = 8 * SAMPLE_RATE  # Of a source that repeats.
_CUT_FADE, _RISE_FRAME = 2048, 256
_RISE_EDGES = np.unique(np.geomspace(2, 96, 18).round().astype(int))  # From 345 Hz to 16.5 kHz.
_RISING_BANDS = 7
_BEFORE_TAPS, _AFTER_TAPS = (-992, -96), (-128, 384)  # From the arrival.
_ALL = Measurement(1.0, 0.0)


class Relation(NamedTuple):
    unpredicted: (
        Measurement  # The share of the recording that a response fitted to the rest misses.
    )
    fitted: float  # The share that a response fitted to all of it explains.
    rise_db: float  # Of the response just after the arrival, over that before it.


def relation_of(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"], lag: int, repeats: bool
) -> Relation:
    """`lag` is that of the first arrival."""
    first, stop = (
        max(-lag, 0),
        min(recording.shape[-1] - lag, len(source) + _MAX_TAPS * _DECIMATION),
    )
    if stop - first < _FOLDS * _BLOCK * _DECIMATION:
        return Relation(_ALL, 0.0, 0.0)
    if repeats:  # A sweep is needed whole.
        first, stop = loudest_stretch(source, first, stop, _JUDGED_SAMPLES)
    time = np.arange(stop - first, dtype=np.float32)
    # A cut in the source would be a click, which has an arrival in almost anything.
    rise = ramp(time, 0, _CUT_FADE) if first else 1
    fall = ramp(time[::-1], 0, _CUT_FADE) if stop < len(source) else 1
    source = excerpt(source, first, stop)
    heard_ahead = excerpt(recording, first + lag + _BEFORE_TAPS[0], stop + lag)
    rise_db = _rise_db(heard_ahead, source * rise * fall)
    recording = recording[:, first + lag : stop + lag]
    played, heard = _regressions(recording, source)
    blocks = np.arange(heard.shape[1]) // _BLOCK
    # Shuffled, so that no rhythm of the source falls wholly into one fold.
    folds = (np.random.default_rng(0).permutation(blocks[-1] + 1) % _FOLDS)[blocks]
    parts = [(played[:, folds == fold], heard[:, folds == fold]) for fold in range(_FOLDS)]
    grams = np.stack([rows.conj().mT @ rows for rows, _ in parts])
    crosses = np.stack([rows.conj().mT @ target for rows, target in parts])
    gram, cross = grams.sum(0), crosses.sum(0)
    gram += (_RIDGE * gram[:, :1, :1].real + 1e-30) * np.eye(gram.shape[-1])

    without = np.linalg.solve(gram - grams, cross - crosses)
    missed = [_energy(y - rows @ taps) for (rows, y), taps in zip(parts, without, strict=True)]
    energies = np.stack([_energy(target) for _, target in parts])
    left = _energy(heard - played @ np.linalg.solve(gram, cross))
    unpredicted = jackknife(_share_of_best, np.stack(missed), energies) or _ALL
    return Relation(unpredicted, 1 - float(_share_of_best(left, energies.sum(0))), rise_db)


def _share_of_best(
    left: Float[np.ndarray, "*n bands"], heard: Float[np.ndarray, "*n bands"]
) -> Float[np.ndarray, "*n"]:
    return np.sort(np.minimum((left + 1e-30) / (heard + 1e-30), 1))[..., :_BEST_BANDS].mean(-1)


def _regressions(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "t"]
) -> tuple[Complex[np.ndarray, "bands samples taps"], Complex[np.ndarray, "bands samples 2"]]:
    """Give the delayed source and the recording, in the source's strongest band of each group."""
    samples = len(source) // _DECIMATION
    taps = min(_MAX_TAPS, samples // _SAMPLES_PER_TAP)
    length = fft.next_fast_len(samples + _LEAD_TAPS + taps, real=True)
    spectra = fft.rfft(np.vstack([source, recording]), length * _DECIMATION)
    spectra = spectra[:, :-1].reshape(3, -1, length)
    strength = np.sum(np.abs(spectra[0]) ** 2, -1)
    bands = [low + strength[low:high].argmax() for low, high in itertools.pairwise(_BAND_GROUPS)]
    signals = fft.ifft(spectra[:, bands]).astype(complex)
    delayed = np.arange(samples)[:, None] + _LEAD_TAPS - np.arange(taps)
    return signals[0][:, delayed], signals[1:, :, :samples].transpose(1, 2, 0)


def _energy(values: Complex[np.ndarray, "bands samples 2"]) -> Float[np.ndarray, "bands"]:
    return np.sum(np.abs(values) ** 2, (1, 2))


def _rise_db(recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"]) -> float:
    """The recording begins with the taps before the arrival."""
    correlation = correlation_of(recording, source)

    def power(taps: tuple[int, int]) -> Float[np.ndarray, "bands"]:
        some = correlation.take(np.arange(*taps) - _BEFORE_TAPS[0], -1)
        spectra = frame_spectra(some, _RISE_FRAME, _RISE_FRAME // 4)
        return np.add.reduceat(np.mean(np.abs(spectra) ** 2, (0, 1)), _RISE_EDGES)[:-1] + 1e-30

    return float(10 * np.log10(np.sort(power(_AFTER_TAPS) / power(_BEFORE_TAPS))[-_RISING_BANDS]))
