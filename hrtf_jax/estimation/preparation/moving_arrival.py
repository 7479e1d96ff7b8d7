"""The first arrival of a head that turns, and the drift and the jumps that show in it.

No one response holds for long, so each block of the source gets its own, and the arrival is
followed through their envelopes.
"""

from typing import NamedTuple

import numpy as np
import scipy  # Which imports its ndimage on first use.
from jaxtyping import Float, Int
from scipy import fft

from hrtf_jax.dsp.filtering import excerpt, hann, ramp
from hrtf_jax.dsp.resampling import resample
from hrtf_jax.estimation.preparation.arrival import Arrival, whitened_correlation
from hrtf_jax.estimation.preparation.jumps import Jump

_BLOCK, _HOP = 16_384, 12_288
_REACH = 6_144  # Lags on either side of the rough one, and so the largest jump.
_CELL = 8  # Lags. The arrival moves by one cell per block at most: 650 ppm.
# The rest were chosen, then checked on the validation listeners.
_DECIMATION, _POOLED_LAGS = 12, 64  # Of the rough lag. The bass outlasts a turn, and a drift.
_BAND = (0.005, 0.015), (0.3, 0.2)  # Its rise and its fall, in cycles per sample.
_GAP, _LOOK_BACK = 5, 256  # Cells. An arrival is the first if those ahead of it are weaker.
_WEAKEST = 0.05  # Of a block's strongest arrival.
_CLEAR, _SUREST = 0.7, 2.0  # A block's evidence, as the logarithm of a ratio of powers.
_STEP_COST, _JUMP_COST = 0.3, 7.0
_SMALLEST_JUMP = 3 * _CELL
_OWN_SLIDE = 32  # Samples by which a turn alone can seem to drift.
_CLEAR_SHARE, _FEWEST_BLOCKS = 0.3, 16  # Unrelated sources reached 0.03, and -8 dB SNR 0.37.


class Course(NamedTuple):
    """The first arrival in the blocks where it is clear, or in all if there are none."""

    samples: Int[np.ndarray, "blocks"]  # Of the source, at each block's centre.
    lags: Int[np.ndarray, "blocks"]
    is_clear: bool  # In so many blocks that the recording must be of this source.

    @property
    def arrival(self) -> Arrival:
        usual = round(np.median(self.lags))
        return Arrival(usual, usual, np.nan)

    def drift(self) -> float:
        """Extra recorded samples per played sample, or 0 if the turn could explain it."""
        if len(self.lags) < _FEWEST_BLOCKS // 2:
            return 0.0
        slope = float(np.polyfit(self.samples, self.lags, 1)[0])
        return slope if abs(slope) * np.ptp(self.samples) > _OWN_SLIDE else 0.0

    def jumps(self) -> list[Jump]:
        """Each is put halfway between two blocks."""
        steps, gaps = np.diff(self.lags), np.diff(self.samples)
        return [
            Jump(int(self.samples[at] + gaps[at] // 2), float(steps[at]), float(self.lags[at]))
            for at in np.flatnonzero(np.abs(steps) > _SMALLEST_JUMP + _CELL * (gaps // _HOP - 1))
        ]


def course_of(recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"]) -> Course:
    lag, samples = _rough_lag(recording, source), np.arange(0, len(source), _HOP)
    evidence = np.stack([_evidence(recording, source, centre, lag) for centre in samples.tolist()])
    path = _best_path(evidence)
    clear = evidence[np.arange(len(path)), path] > _CLEAR
    is_clear = bool(clear.sum() > _CLEAR_SHARE * max(evidence.any(-1).sum(), _FEWEST_BLOCKS))
    clear |= not clear.any()
    return Course(samples[clear], lag - _REACH + _CELL * path[clear], is_clear)


def _rough_lag(recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"]) -> int:
    """Not the highest peak, which may be that of a repeat in the source during one stop."""
    heard, played = (resample(signal, _DECIMATION, 1) for signal in (recording, source))
    power = np.sum(whitened_correlation(heard, played) ** 2, 0)
    lag = int(scipy.ndimage.uniform_filter1d(power, _POOLED_LAGS, mode="wrap").argmax())
    return _DECIMATION * (lag if lag < heard.shape[-1] else lag - len(power))


def _evidence(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"], centre: int, lag: int
) -> Float[np.ndarray, "cells"]:
    first, stop = centre - _BLOCK // 2, centre + _BLOCK // 2
    played = excerpt(source, first, stop) * hann(_BLOCK)
    heard = excerpt(recording, first + lag - _REACH, stop + lag + _REACH)
    if not (played.any() and heard.any()):
        return np.zeros(2 * _REACH // _CELL)
    cycles = fft.rfftfreq(2 * _REACH).astype(np.float32)
    spectra = fft.rfft(whitened_correlation(heard, played)[:, : 2 * _REACH])
    spectra *= ramp(cycles, *_BAND[0]) * ramp(cycles, *_BAND[1])
    power = np.sum(np.abs(fft.ifft(spectra[:, :-1])) ** 2, 0).reshape(-1, _CELL // 2).sum(-1)
    earlier = np.pad(power, (_GAP, 0), constant_values=power.max())[: len(power)]
    ahead = scipy.ndimage.maximum_filter1d(earlier, _LOOK_BACK, origin=_LOOK_BACK // 2 - 1)
    return np.log(power / (ahead + _WEAKEST * power.max() + 1e-30) + 1e-9).clip(0, _SUREST)


def _best_path(evidence: Float[np.ndarray, "blocks cells"]) -> Int[np.ndarray, "blocks"]:
    """By Viterbi's algorithm."""
    cells = np.arange(evidence.shape[1])
    near = np.clip(cells + np.array([[0], [-1], [1]]), 0, cells[-1])
    costs = np.array([[0], [_STEP_COST], [_STEP_COST], [_JUMP_COST]])
    total, choices = evidence[0], []
    for row in evidence[1:]:
        origins = np.vstack([near, np.full(len(cells), total.argmax())])
        offers = total[origins] - costs
        choices.append(origins[offers.argmax(0), cells])
        total = offers.max(0) + row
    path = [int(total.argmax())]
    for chosen in reversed(choices):
        path.append(chosen[path[-1]])
    return np.array(path[::-1])
