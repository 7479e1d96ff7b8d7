"""Whether the channels are two ears on one time base, with one polarity and one gain.

The room tells, whatever the direction. Its late sound comes from all sides, so it is equally loud
in the two ears, alike in both in the bass, and unrelated between them in the treble.
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float
from scipy import fft

from hrtf_jax.checks.rough_response import REACH, RoughResponse
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import frame_spectra, local_mean, ramp
from hrtf_jax.dsp.fourier import power_of, product_in_time, spectra_of

_FRAME, _HOP = 1024, 256
_LEAD_FRAMES, _BINS = 40, 288  # 232 ms and 12.4 kHz: nothing earlier or higher is looked at.
_FIRST_TAP = REACH - _LEAD_FRAMES * _HOP
_HZ = fft.rfftfreq(_FRAME, 1 / SAMPLE_RATE)[:_BINS]
_MS = (
    (np.arange(_FIRST_TAP, 2 * REACH - _FRAME + 1, _HOP) + _FRAME / 2 - REACH) / SAMPLE_RATE * 1000
)
_BEFORE, _WHOLE, _LATE = (_MS > -200) & (_MS < -15), (_MS > -10) & (_MS < 100), _MS > 20
# The rest were tuned on the validation listeners of four databases and on the measured rooms.
_EDGES_HZ = np.array([100, 350, 700, 1_400, 2_800, 5_600, 9_000])
_OVER_FLOOR, _CLEAR, _FEWEST_POINTS = 3, 8, 30
_BASS_HZ, _TREBLE_HZ = (80, 300), (2_000, 12_000)
_NEIGHBOURS = 5
_DIRECT_TAPS, _DIRECT_BAND_HZ = (100, 60), (6_000, 1_000)
_FEWEST_FRAMES = 12  # In fewer, any two signals are coherent.
_ONSET_BAND_HZ, _ONSET_SHARES, _ONSET_OVER_FLOOR = (3_000, 500), (0.05, 0.12), 80
MAX_ITD = 56  # Taps: 1.3 ms, which no head reaches.


class Ears(NamedTuple):
    """A value is NaN where noise, or a room with no reverberation, hides it."""

    rise_db: Float[np.ndarray, "2"]  # Of each response over its floor, in its best bands.
    balance_db: Float[np.ndarray, "bands"]  # The late sound, left over right, between `_EDGES_HZ`.
    bass_likeness: float  # The correlation of the ears: 0.4 to 1.
    direct_polarity: float  # The direct sounds' best correlation plus their worst.
    treble_likeness: float  # The squared coherence of the late sound: 1 for a copy.
    sameness: float  # The correlation of the early responses at their best lag.
    offset: int  # Between the onsets, in taps, positive if the right is later.
    overlap: float  # The later ear's share of the power, within an ITD of the earlier's onset.


class _Points(NamedTuple):
    """The survey over time and frequency."""

    spectra: Complex[np.ndarray, "2 frames f"]
    power: Float[np.ndarray, "2 frames f"]
    floor: Float[np.ndarray, "2 1 f"]
    over_floor: Float[np.ndarray, "2 frames f"]  # Of the power around each point.
    weight: Float[np.ndarray, "frames f"]  # With which all that stand out count alike.

    def within(
        self, frames: Bool[np.ndarray, "frames"], low_hz: float, high_hz: float
    ) -> Float[np.ndarray, "frames f"]:
        """The weights of a region, or NaN if too little of it stands out."""
        weight = self.weight * np.outer(frames, (low_hz <= _HZ) & (high_hz > _HZ))
        return weight if np.count_nonzero(weight) >= _FEWEST_POINTS else weight * np.nan


def compare_ears(view: RoughResponse) -> Ears:
    spectra = frame_spectra(view.taps[:, _FIRST_TAP:], _FRAME, _HOP)[..., :_BINS]
    power = power_of(spectra)
    floor = local_mean(power[:, _BEFORE].mean(1, keepdims=True), 1, 3) + 1e-30
    around = local_mean(power, _NEIGHBOURS, _NEIGHBOURS)
    weight = (np.sqrt((around / floor).prod(0)) > _OVER_FLOOR) / (np.sqrt(around.prod(0)) + 1e-30)
    points = _Points(spectra, power, floor, around / floor, weight)
    return Ears(
        _rise_db(points),
        _balance_db(points, view.colour_at(_HZ)),
        _bass_likeness(points),
        _direct_polarity(view),
        _treble_likeness(points),
        float(np.abs(_correlation(view.taps[:, REACH - _FRAME // 8 : REACH + _FRAME])).max()),
        *_offset(view),
    )


def _rise_db(points: _Points) -> Float[np.ndarray, "2"]:
    edges = np.searchsorted(_HZ, _EDGES_HZ)
    rise = np.add.reduceat((points.power[:, _WHOLE] / points.floor).mean(1), edges, -1)[:, :-1]
    return 10 * np.log10(np.sort(rise / np.diff(edges))[:, -2] + 1e-30)


def _balance_db(points: _Points, colour: Float[np.ndarray, "2 f"]) -> Float[np.ndarray, "bands"]:
    sound = (points.power - points.floor) * (colour / colour[::-1]).astype(np.float32)[:, None]
    weights = [points.within(_LATE, *band).ravel() for band in itertools.pairwise(_EDGES_HZ)]
    levels = np.array(weights) @ sound.reshape(2, -1).T
    left, right = 10 * np.log10(np.maximum(levels.T, 1e-9))
    return left - right


def _bass_likeness(points: _Points) -> float:
    clear = points._replace(weight=points.weight * (points.over_floor.min(0) > _CLEAR))
    weight, (left, right) = clear.within(_WHOLE, *_BASS_HZ), points.spectra
    shared = np.sum((left * right.conj()).real * weight)
    return float(shared / np.sqrt(np.sum(points.power * weight, (1, 2)).prod()))


def _treble_likeness(points: _Points) -> float:
    weight = points.within(_LATE, *_TREBLE_HZ) * (points.over_floor.min(0) > _CLEAR)
    weight *= np.count_nonzero(weight, 0) >= _FEWEST_FRAMES
    if np.count_nonzero(weight.any(0)) < _FEWEST_POINTS:
        return np.nan
    left, right = points.spectra
    shared = np.abs(np.sum(left * right.conj() * weight, 0)).sum()
    return float(shared / np.sqrt(np.sum(points.power * weight, 1).prod(0)).sum()) ** 2


def _direct_polarity(view: RoughResponse) -> float:
    time = np.arange(-_FRAME // 8, _FRAME // 8)
    window = ramp(time, -_DIRECT_TAPS[1], 0) * ramp(time, *_DIRECT_TAPS)
    match = _correlation(view.taps[:, REACH + time] * window, _DIRECT_BAND_HZ)
    return float(match.max() + match.min())


def _correlation(
    taps: Float[np.ndarray, "2 n"], fading_hz: tuple[float, float] | None = None
) -> Float[np.ndarray, "lags"]:
    """Between the ears, normalised, at every quarter of a tap."""
    size = 4 * _FRAME
    spectra = fft.rfft(taps, size)
    if fading_hz:
        spectra *= ramp(fft.rfftfreq(size, 1 / SAMPLE_RATE), *fading_hz)
    left, right = spectra / (np.linalg.norm(spectra, axis=-1, keepdims=True) + 1e-30)
    return 2 * size * fft.irfft(left * right.conj(), 4 * size)


def _offset(view: RoughResponse) -> tuple[int, float]:
    """By the low frequencies, which reach the far ear too."""
    size = 9 * REACH // 4
    low = ramp(fft.rfftfreq(size, 1 / SAMPLE_RATE).astype(np.float32), *_ONSET_BAND_HZ)
    power = product_in_time(spectra_of(size, view.taps)[0], low, size)[:, : 2 * REACH] ** 2
    floor = np.median(power[:, : REACH // 2], -1)
    least = np.maximum(np.outer(_ONSET_SHARES, power.max(-1)), _ONSET_OVER_FLOOR * floor)
    found = np.argmax(power >= np.minimum(least, power.max(-1))[..., None], -1)
    # Channels that are apart are so at both levels. A codec's echo ahead reaches only the lower.
    onsets = found[np.abs(np.diff(found)).argmin()]
    early, late = np.argsort(onsets)
    first = power[:, onsets[early] :][:, :MAX_ITD].mean(-1)
    return int(onsets[1] - onsets[0]), float(first[late] / (first[early] + 1e-30))
