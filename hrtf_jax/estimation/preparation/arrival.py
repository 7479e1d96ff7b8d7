"""When the source's sound first reaches the listener."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import block_means, excerpt, faded, ramp, smoothed
from hrtf_jax.dsp.resampling import resample

_LOOK_BACK = 3072  # How long before the strongest reflection the direct sound is sought.
_FLOOR_TAPS = 4096
_WEAKEST_DIRECT = 10 ** (-16 / 10)  # Relative to the strongest arrival.
_SIGNIFICANT = 20.0  # Over the mean of the floor, which Gaussian noise exceeds once in 5e8 taps.
_FULL_RATE_SAMPLES = 120 * SAMPLE_RATE
_DECIMATION = 8
_REGULARISATION = 0.03


class Arrival(NamedTuple):
    """Lags in samples, from the source's start to the recording's."""

    first: int
    strongest: int


def whitened_correlation(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"]
) -> Float[np.ndarray, "2 lags"]:
    """The room's response with a flattened spectrum. Negative lags wrap round to the end."""
    size = fft.next_fast_len(recording.shape[-1] + len(source) + _FLOOR_TAPS, real=True)
    played, heard = (fft.rfft(faded(signal, 512), size) for signal in (source, recording))
    played_power, heard_power = np.abs(played) ** 2, np.mean(np.abs(heard) ** 2, 0)
    # The floors keep bands that hold only rounding noise from being raised with the rest.
    played_level = smoothed(played_power, 512) + 1e-8 * played_power.mean()
    heard_level = smoothed(heard_power, 512) + 1e-8 * heard_power.mean()
    weight = np.sqrt(played_level / heard_level) / (played_power + _REGULARISATION * played_level)
    return fft.irfft(heard * (played.conj() * weight), size)


def strongest_lag(recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"]) -> int:
    """The lag of the strongest arrival; within a few samples for long signals, to save memory."""
    step = _DECIMATION if recording.shape[-1] + len(source) > _FULL_RATE_SAMPLES else 1
    recording, source = resample(recording, step, 1), resample(source, step, 1)
    return step * _peak(whitened_correlation(recording, source), recording.shape[-1])


def find_arrival(recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"]) -> Arrival:
    """The first arrival that stands out of the floor, which need not be the strongest."""
    offset = 0
    if recording.shape[-1] + len(source) > _FULL_RATE_SAMPLES:
        recording, source, offset = loudest_overlap(recording, source, 30 * SAMPLE_RATE)
    correlation = whitened_correlation(recording, source)
    strongest = _peak(correlation, recording.shape[-1])
    first = _first_before(correlation, strongest)
    if strongest - first > _LOOK_BACK // 2:  # The direct sound may lie further back still.
        first = _first_before(correlation, first)
    return Arrival(first + offset, strongest + offset)


def loudest_overlap(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"], length: int
) -> tuple[Float[np.ndarray, "2 length"], Float[np.ndarray, "length"], int]:
    """Matching excerpts from where the source is loudest, and the lag between their starts."""
    lag = strongest_lag(recording, source)
    first, last = max(-lag, 0), min(len(source), recording.shape[-1] - lag)
    pieces = max((last - first) // length, 1)
    if last > first:
        first += (
            (last - first) // pieces * int(block_means(source[first:last] ** 2, pieces).argmax())
        )
    stop = first + length
    return excerpt(recording, first + lag, stop + lag), excerpt(source, first, stop), lag


def _first_before(correlation: Float[np.ndarray, "2 lags"], lag: int) -> int:
    start = lag - _LOOK_BACK - _FLOOR_TAPS
    taps = correlation.take(np.arange(start, lag + 1024), -1, mode="wrap")
    energy = _sharpened_energy(taps)
    floor = energy[:, 256:_FLOOR_TAPS].mean() + 1e-30
    sought = energy[:, _FLOOR_TAPS:-512].max(0)
    peak = sought.max()
    # A tonal source leaves echoes ahead of the arrival, which raise the floor just there.
    total = energy.mean(0).cumsum()
    recent = (total[_FLOOR_TAPS - 32 : -544] - total[_FLOOR_TAPS - 544 : -1056]) / 512
    least = _SIGNIFICANT * np.maximum(floor, recent)
    threshold = np.minimum(np.maximum(_WEAKEST_DIRECT * peak, least), 0.5 * peak)
    crossing = int(np.argmax(sought >= threshold))
    # From the crossing, which may be pre-ringing, move on to the rising edge of that arrival.
    edge = sought[crossing : crossing + 24]
    return start + _FLOOR_TAPS + crossing + int(np.argmax(edge >= 0.3 * edge.max()))


def _peak(correlation: Float[np.ndarray, "2 lags"], positive_lags: int) -> int:
    lag = int(np.abs(correlation).max(0).argmax())
    return lag if lag < positive_lags else lag - correlation.shape[-1]


def _sharpened_energy(taps: Float[np.ndarray, "2 n"]) -> Float[np.ndarray, "2 n"]:
    """The squared envelope, each band weighted by how far its arrivals exceed its floor."""
    frames = np.abs(fft.rfft(taps.reshape(2, -1, 64) * np.hanning(64))) ** 2
    floor = frames[:, : _FLOOR_TAPS // 64].mean((0, 1)) + 1e-30
    around_peak = frames[:, -20:].mean((0, 1))
    excess = np.maximum(around_peak / floor - 1, 0.05)
    weight = excess / (1 + excess) / np.sqrt(around_peak + floor.mean() * 0.1)
    weight = np.convolve(np.pad(weight, 2, "edge"), np.hanning(7)[1:-1], "valid")
    cycles = fft.rfftfreq(taps.shape[-1])
    # Soft band edges keep the envelope of an arrival from spreading ahead of it.
    alive = (excess > 0.5) & (around_peak > 0.02 * around_peak.max())
    top = max(np.flatnonzero(alive).max(initial=0) - 1, 6) / 64
    upper = ramp(cycles, 0.5, 0.35) if top > 0.42 else ramp(cycles, top, top / 2)
    shape = np.interp(cycles, fft.rfftfreq(64), weight) * ramp(cycles, 0, 0.03) * upper
    return np.abs(fft.ifft(fft.rfft(taps) * shape, taps.shape[-1])) ** 2
