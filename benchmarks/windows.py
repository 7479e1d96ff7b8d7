"""The strongest baseline in a room: a window on its true response, chosen with hindsight."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from benchmarks.home_takes import HomeTake
from hrtf_jax.dsp.conventions import BINS, HRIR_TAPS, decibels
from hrtf_jax.dsp.filtering import excerpt, ramp
from hrtf_jax.evaluation.metrics import AUDIBLE

Levels = Float[np.ndarray, "*n takes 2 bins"]

_TAPS = (20, 24, 28, 32, 40, 48, 56, 64, 72, 88, 104, 128, 160, 224)
_PERIODS = (0, 1, 2, 4)  # A window lasts this many, at frequencies where that is longer.
_FLAT_SHARES = (0.3, 0.7)
_TIME, _CYCLES_PER_TAP = np.arange(-32, HRIR_TAPS), np.arange(BINS)[:, None] / HRIR_TAPS
_ROUNDS = 3


def unshared(error_db: Levels) -> Float[np.ndarray, "*n takes 2 audible"]:
    """The error to 18 kHz, less each take's gain and the colour that all takes and ears share."""
    error_db = error_db[..., AUDIBLE]
    error_db = error_db - error_db.mean((-2, -1), keepdims=True)
    return error_db - error_db.mean((-3, -2), keepdims=True)


def rms_db(error_db: Levels) -> Float[np.ndarray, "*n takes"]:
    return np.sqrt(np.mean(unshared(error_db) ** 2, (-2, -1)))


def best_windows(takes: Sequence[HomeTake], true_db: Levels) -> tuple[Levels, Levels]:
    """The errors of the best window for a whole sitting, and of the best for each take and ear."""
    direct = [
        [excerpt(ear, round(at) + _TIME[0], round(at) + _TIME[-1] + 1) for ear, at in ears]
        for ears in (zip(take.response, take.onset, strict=True) for take in takes)
    ]
    errors = decibels(np.einsum("wft,net->wnef", _transforms(), direct, optimize=True)) - true_db
    chosen = single = errors[rms_db(errors).mean(-1).argmin()]
    for _ in range(_ROUNDS):  # The choice changes the gains and the colour a little.
        shared = chosen[..., AUDIBLE] - unshared(chosen)
        best = np.mean((errors[..., AUDIBLE] - shared) ** 2, -1).argmin(0)
        chosen = np.take_along_axis(errors, best[None, ..., None], 0)[0]
    return single, chosen


@functools.cache
def _transforms() -> np.ndarray:
    windows = [
        ramp(_TIME / np.clip(periods / (_CYCLES_PER_TAP + 1e-9), taps, _TAPS[-1]), 1, flat)
        for taps, periods, flat in itertools.product(_TAPS, _PERIODS, _FLAT_SHARES)
    ]
    return np.array(windows) * ramp(_TIME, -32, -16) * np.exp(-2j * np.pi * _CYCLES_PER_TAP * _TIME)
