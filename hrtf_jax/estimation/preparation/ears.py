"""Whether the channels are two ears on one time base, with one polarity and one gain.

The room tells, whatever the direction. Its late sound comes from all sides, so it is equally loud
in the two ears, alike in both in the bass, and unrelated between them in the treble.
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import frame_spectra, local_mean, ramp
from hrtf_jax.estimation.preparation.survey import REACH, Survey

_FRAME, _HOP = 1024, 256
_HZ = fft.rfftfreq(_FRAME, 1 / SAMPLE_RATE)
_MS = (np.arange(0, 2 * REACH - _FRAME + 1, _HOP) + _FRAME / 2 - REACH) / SAMPLE_RATE * 1000
_BEFORE, _WHOLE, _LATE = (_MS > -200) & (_MS < -15), (_MS > -10) & (_MS < 100), _MS > 20
# The rest were tuned on the validation listeners of four databases and on the measured rooms.
EDGES_HZ = np.array([100, 350, 700, 1_400, 2_800, 5_600, 9_000])
_OVER_FLOOR, _CLEAR, _FEWEST_POINTS = 3, 8, 30
_BASS_HZ, _TREBLE_HZ = (80, 300), (2_000, 12_000)
_FEWEST_FRAMES = 12  # In fewer, any two signals are coherent.
_ONSET_BAND_HZ, _ONSET_SHARE, _ONSET_OVER_FLOOR = (3_000, 500), 0.05, 80
MAX_ITD = 56  # Taps: 1.3 ms, which no head reaches.


class Ears(NamedTuple):
    """A value is NaN where noise, or a room with no reverberation, hides it."""

    rise_db: Float[np.ndarray, "2"]  # Of each response over its floor, in its best bands.
    balance_db: Float[np.ndarray, "bands"]  # The late sound, left over right, between `EDGES_HZ`.
    bass_likeness: float  # The correlation of the ears: 0.4 to 1.
    treble_likeness: float  # The squared coherence of the late sound: 1 for a copy.
    sameness: float  # The correlation of the early responses at their best lag.
    offset: int  # Between the onsets, in taps, positive if the right is later.
    overlap: float  # The later ear's share of the power, within an ITD of the earlier's onset.


def compare_ears(view: Survey) -> Ears:
    spectra = frame_spectra(view.taps, _FRAME, _HOP)
    power = np.abs(spectra) ** 2
    floor = local_mean(power[:, _BEFORE].mean(1, keepdims=True), 1, 3) + 1e-30
    around = local_mean(power, 5, 5)
    # Every point that stands out of the floor counts alike.
    weight = (np.sqrt((around / floor).prod(0)) > _OVER_FLOOR) / (np.sqrt(around.prod(0)) + 1e-30)
    sound = (power - floor) * weight
    cross = spectra[0] * spectra[1].conj() * weight
    colour = view.colour_at(_HZ)
    tilt = colour[0] / colour[1]

    def over(frames: np.ndarray, band: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
        bins = (band[0] <= _HZ) & (band[1] > _HZ)
        enough = np.count_nonzero(weight[np.ix_(frames, bins)]) >= _FEWEST_POINTS
        return frames[:, None] * bins * (1.0 if enough else np.nan), bins

    balance = []
    for band in itertools.pairwise(EDGES_HZ):
        left, right = np.sum(
            sound * np.stack([tilt, 1 / tilt])[:, None] * over(_LATE, band)[0], (1, 2)
        )
        balance.append(10 * np.log10(np.maximum(left, 1e-9) / np.maximum(right, 1e-9)))
    bass = over(_WHOLE, _BASS_HZ)[0]
    likeness = np.sum(cross.real * bass) / np.sqrt(np.sum(power * weight * bass, (1, 2)).prod())
    clear = weight * ((around / floor).min(0) > _CLEAR) * over(_LATE, _TREBLE_HZ)[0]
    clear = clear * (np.count_nonzero(clear, 0) >= _FEWEST_FRAMES)
    shared = np.abs(np.sum(spectra[0] * spectra[1].conj() * clear, 0)).sum()
    possible = np.sqrt(np.sum(power * clear, 1).prod(0)).sum()
    edges = np.searchsorted(_HZ, EDGES_HZ)
    rise = np.add.reduceat((power[:, _WHOLE] / floor).mean(1), edges, -1)[:, :-1] / np.diff(edges)
    return Ears(
        10 * np.log10(np.sort(rise)[:, -2] + 1e-30),
        np.array(balance),
        float(likeness),
        float(
            (shared / possible) ** 2 if np.count_nonzero(clear.any(0)) >= _FEWEST_POINTS else np.nan
        ),
        _sameness(view),
        *_offset(view),
    )


def _sameness(view: Survey) -> float:
    early = view.taps[:, REACH - _FRAME // 8 : REACH + _FRAME]
    left, right = fft.rfft(
        early / (np.linalg.norm(early, axis=-1, keepdims=True) + 1e-30), 4 * _FRAME
    )
    return float(np.abs(4 * fft.irfft(left * right.conj(), 16 * _FRAME)).max())


def _offset(view: Survey) -> tuple[int, float]:
    """By the low frequencies, which reach the far ear too."""
    size = 4 * REACH
    low = fft.rfft(view.taps, size) * ramp(fft.rfftfreq(size, 1 / SAMPLE_RATE), *_ONSET_BAND_HZ)
    power = fft.irfft(low)[:, : 2 * REACH] ** 2
    floor = np.median(power[:, : REACH // 2], -1)
    least = np.maximum(_ONSET_SHARE * power.max(-1), _ONSET_OVER_FLOOR * floor)
    onsets = np.argmax(power >= np.minimum(least, power.max(-1))[:, None], -1)
    early, late = np.argsort(onsets)
    first = power[:, onsets[early] :][:, :MAX_ITD].mean(-1)
    return int(onsets[1] - onsets[0]), float(first[late] / (first[early] + 1e-30))
