"""Playback that reaches the input through the wires, ahead of the sound."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from hrtf_jax.checks.rough_response import REACH, RoughResponse
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import convolve, excerpt, faded, frame_spectra, ramp

_SIZE = 256
_TIME = np.arange(_SIZE) - _SIZE // 4
_WINDOW = ramp(_TIME, -40, -20) * ramp(_TIME, 60, 36)  # Sound takes 64 taps over half a metre.
_HZ = fft.rfftfreq(_SIZE, 1 / SAMPLE_RATE)
_JUDGED = (_HZ > 500) & (_HZ < 13_000)  # Above, the converters' own filters begin to show.
# A wire's response is flat, or rises as through a capacitor with one of these corners.
_CORNERS_HZ = np.geomspace(300, 40_000, 10)
_DELAYS = np.arange(-3, 3, 0.1)
_FILTER_TAPS, _LONGEST_TAIL, _CLEARANCE = 2048, 512, 24
# Tuned on the validation listeners, with leaks of -30 to 6 dB.
_SIGNIFICANT = 40.0  # A peak's power over the floor's.
_WEAKEST = 1e-3  # Of the strongest arrival's power. Weaker leaks do no harm.
_PEAK_TAPS = 24
_MAX_UNEXPLAINED, _MAX_NOISE = 0.07, 0.3  # Shares of an arrival's energy.


class Spike(NamedTuple):
    tap: int  # In the survey.
    unexplained: float  # The share that a wire does not explain, beyond the noise.
    noise: float  # The share that is noise.

    @property
    def is_electrical(self) -> bool:
        return self.unexplained < _MAX_UNEXPLAINED and self.noise < _MAX_NOISE


def find_leak(view: RoughResponse) -> int | None:
    """The tap of an arrival, at the first or ahead of it, that has not been past a head."""
    return next((spike.tap for spike in spikes(view) if spike.is_electrical), None)


def spikes(view: RoughResponse) -> list[Spike]:
    """The strongest arrival well ahead of the first, if there is one, and the first."""
    power = np.max(view.taps**2, 0)
    ahead = slice(_SIZE, REACH - _SIZE // 8)
    early = ahead.start + int(power[ahead].argmax())
    first = REACH - 4 + int(power[REACH - 4 : REACH + _PEAK_TAPS].argmax())
    least = max(_SIGNIFICANT * power[ahead].mean(), _WEAKEST * power.max())
    return [_spike(view, tap) for tap in ([early] if power[early] > least else []) + [first]]


def leaked(
    view: RoughResponse, tap: int, gap: int, source: Float[np.ndarray, "s"], lag: int, length: int
) -> Float[np.ndarray, "2 length"]:
    """What the taps around `tap` add to the recording. The sound follows them by `gap`."""
    time = np.arange(_FILTER_TAPS) - _FILTER_TAPS // 4
    tail = np.clip(gap - _CLEARANCE, 40, _LONGEST_TAIL)
    window = ramp(time, -128, -64) * ramp(time, tail, 0.7 * tail)
    spectra = fft.rfft(excerpt(view.taps, tap + time[0], tap + time[-1] + 1) * window)
    wire = fft.irfft(spectra * view.colour_at(fft.rfftfreq(_FILTER_TAPS, 1 / SAMPLE_RATE)))
    start = lag + tap - REACH + time[0]
    return excerpt(
        convolve(source, faded(wire, _FILTER_TAPS // 8).astype(np.float32)), -start, length - start
    )


def _spike(view: RoughResponse, tap: int) -> Spike:
    taps = excerpt(view.taps, tap + _TIME[0], tap + _TIME[-1] + 1) * _WINDOW
    spectra = (fft.rfft(taps) * np.exp(-2j * np.pi * _HZ / SAMPLE_RATE * _TIME[0]))[:, _JUDGED]
    before = frame_spectra(view.taps[:, REACH // 2 : REACH - _SIZE], _SIZE, _SIZE // 2)
    floor = np.median(np.abs(before[..., _JUDGED]) ** 2, 1) / np.log(2)
    floor = floor * (_WINDOW @ _WINDOW) / (3 / 8 * _SIZE) + 1e-30
    # Bins count alike, but for those that are mostly noise.
    weight = 1 / np.sqrt(floor + 0.03 * np.mean(np.abs(spectra) ** 2))
    colour = view.colour_at(_HZ[_JUDGED])
    energy = np.sum(np.abs(weight * spectra) ** 2)
    noise = np.sum(weight**2 * floor) / energy
    explained = _best_wire(weight * spectra, weight / colour) / energy
    return Spike(tap, float((1 - explained - noise) / max(1 - noise, 1e-3)), float(noise))


def _best_wire(spectra: Complex[np.ndarray, "2 f"], gain: Float[np.ndarray, "2 f"]) -> float:
    """The most energy that a flat and a rising part explain, with one delay for both ears."""
    hz = _HZ[_JUDGED]
    rising = 1j * hz / (1j * hz + _CORNERS_HZ[:, None])
    basis = np.stack([np.ones_like(rising), rising], -1) * gain[:, None, :, None]
    advanced = spectra[:, :, None] * np.exp(2j * np.pi * np.outer(hz / SAMPLE_RATE, _DELAYS))
    cross = (basis.conj().mT @ advanced[:, None]).real
    gram = (basis.conj().mT @ basis).real
    return float(np.sum(cross * (np.linalg.pinv(gram) @ cross), (0, 2)).max())
