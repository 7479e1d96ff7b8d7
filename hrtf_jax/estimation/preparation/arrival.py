"""When the source's sound first reaches the listener."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import excerpt, faded, ramp, smoothed
from hrtf_jax.dsp.fourier import power_of, product_in_time, spectra_of
from hrtf_jax.dsp.resampling import resample

ARRIVAL_TAP = 1024  # Where the first arrival lies in the response between prepared signals.
_LOOK_BACK = 3072  # How long before the strongest reflection the direct sound is sought.
_FLOOR_TAPS = 4096
_WEAKEST_DIRECT = 10 ** (-16 / 10)  # Relative to the strongest arrival.
_SIGNIFICANT = 20.0  # Over the mean of the floor, which Gaussian noise exceeds once in 5e8 taps.
_FULL_RATE_SAMPLES = 120 * SAMPLE_RATE
_DECIMATION = 8
# Samples. Within the first, a lag has no alias and an unaliased floor ahead of it.
_OVERHANG, _SPARE = 8_192, 16_384
_BLOCK = 4096  # Samples, in steps of which the loudest stretch is sought.
_EXCERPT_SAMPLES = 30 * SAMPLE_RATE  # Of signals too long for the full rate.
# The rest were tuned on the validation listeners.
_REGULARISATION = 0.03
_BASS_SAMPLES = 16  # Whose sum keeps what is below about 1.4 kHz.
_BASS_LAG = 96  # Taps by which a loudspeaker's bass may follow its treble.
_FADE_SAMPLES, _LEVEL_BANDS, _NOTCH_BANDS = 512, 512, 32
_GUARD_TAPS = 512  # At either end of what is searched, which filtering wraps round.
_RECENT_TAPS, _RECENT_GAP = 512, 32  # The floor just ahead of a tap, and how far ahead it ends.
_EDGE_TAPS, _EDGE_SHARE = 24, 0.3  # An arrival begins at this share of its peak.
_RINGING_SHARE = 0.08  # What is weaker than this, and close ahead of a peak, is its ringing.
_FRAME, _PEAK_FRAMES = 64, 20
_LEAST_EXCESS, _ALIVE_EXCESS = 0.05, 0.5  # Of a band's arrivals over its floor.
_ALIVE_SHARE = 0.02  # Of the strongest band.
_FLOOR_SHARE = 0.1  # Of the mean floor, which limits the whitening.
_LEAST_TOP_BIN, _FULL_BAND = 6, 0.42  # In bins of a frame, and in cycles per sample.
_LOW_EDGE, _HIGH_EDGE = (0, 0.03), (0.42, 0.3)  # In cycles per sample.


class Arrival(NamedTuple):
    """Lags in samples, from the source's start to the recording's."""

    first: int
    strongest: int
    sharpness: float  # The strongest over the RMS of all lags. Any smear in time lowers it.

    @property
    def log_likelihood(self) -> float:
        """Of one arrival at that lag against none, as a matched filter has it."""
        return self.sharpness**2 / 2


def whitened_correlation(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"], lags: int | None = None
) -> Float[np.ndarray, "2 lags"]:
    """The room's response with a flattened spectrum. Negative lags wrap round to the end.

    With fewer `lags` than the two signals have together, the largest fall on the negative ones.
    """
    size = fft.next_fast_len(lags or recording.shape[-1] + len(source) + _FLOOR_TAPS, real=True)
    played, heard = spectra_of(size, faded(source, _FADE_SAMPLES), faded(recording, _FADE_SAMPLES))
    played_power, heard_power = power_of(played), power_of(heard).mean(0)
    # The floors keep bands that hold only rounding noise from being raised with the rest.
    played_level = smoothed(played_power, _LEVEL_BANDS) + 1e-8 * played_power.mean()
    heard_level = smoothed(heard_power, _LEVEL_BANDS) + 1e-8 * heard_power.mean()
    # Filling the notches of a strong reflection would put its echo ahead of the direct sound too.
    gain = heard_level / played_level
    gain = np.maximum(gain, 1 / smoothed(gain**-0.5, _NOTCH_BANDS) ** 2)
    weight = 1 / np.sqrt(gain) / (played_power + _REGULARISATION * played_level)
    return product_in_time(heard, played.conj() * weight, size)


def strongest_lag(recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"]) -> int:
    """The lag of the strongest arrival; within a few samples for long signals, to save memory."""
    step = _DECIMATION if recording.shape[-1] + len(source) > _FULL_RATE_SAMPLES else 1
    recording, source = resample(recording, step, 1), resample(source, step, 1)
    return step * _peak(whitened_correlation(recording, source), recording.shape[-1], step)


def find_arrival(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"], whole: bool = False
) -> Arrival:
    """The first arrival that stands out of the floor, which need not be the strongest.

    Of long signals an excerpt is used, unless they are needed `whole`, as a sweep is.
    """
    offset = 0
    if not whole and recording.shape[-1] + len(source) > _FULL_RATE_SAMPLES:
        recording, source, offset = loudest_overlap(recording, source, _EXCERPT_SAMPLES)
    correlation, strongest = _correlation_and_peak(recording, source, whole)
    first = _first_before(correlation, strongest)
    if strongest - first > _LOOK_BACK // 2:  # The direct sound may lie further back still.
        first = _first_before(correlation, first)
    spread = np.linalg.norm(correlation) / np.sqrt(2 * (recording.shape[-1] + len(source)))
    sharpness = float(np.abs(correlation[:, strongest]).max() / (spread + 1e-30))
    return Arrival(first + offset, strongest + offset, sharpness)


def loudest_overlap(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"], length: int
) -> tuple[Float[np.ndarray, "2 length"], Float[np.ndarray, "length"], int]:
    """Matching excerpts from where the source is loudest, and the lag between their starts."""
    lag = strongest_lag(recording, source)
    overlap = max(-lag, 0), min(len(source), recording.shape[-1] - lag)
    first = loudest_stretch(source, *overlap, length)[0]
    stop = first + length
    return excerpt(recording, first + lag, stop + lag), excerpt(source, first, stop), lag


def loudest_stretch(
    source: Float[np.ndarray, "s"], first: int, stop: int, length: int
) -> tuple[int, int]:
    """The start and the end of at most `length` samples between `first` and `stop`."""
    blocks, span = (min(stop, len(source)) - first) // _BLOCK, length // _BLOCK
    if blocks > span:
        samples = source[first : first + blocks * _BLOCK].reshape(blocks, _BLOCK)
        energy = np.einsum("bt,bt->b", samples, samples)
        first += _BLOCK * int(np.convolve(energy, np.ones(span), "valid").argmax())
    return first, min(first + length, stop)


def _correlation_and_peak(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"], whole: bool
) -> tuple[Float[np.ndarray, "2 lags"], int]:
    """Half as many lags will do if, as usual, one signal lies nearly within the other."""
    extra = recording.shape[-1] - len(source)
    if not whole and min(recording.shape[-1], len(source)) > 2 * _OVERHANG:
        correlation = whitened_correlation(recording, source, len(source) + max(extra, 0) + _SPARE)
        lag = _peak(correlation, max(extra, 0) + _OVERHANG)
        if lag > min(extra, 0) - _OVERHANG:
            return correlation, lag
    correlation = whitened_correlation(recording, source)
    return correlation, _peak(correlation, recording.shape[-1])


def _first_before(correlation: Float[np.ndarray, "2 lags"], lag: int) -> int:
    start = lag - _LOOK_BACK - _FLOOR_TAPS
    taps = correlation.take(np.arange(start, lag + 2 * _GUARD_TAPS), -1, mode="wrap")
    energy = _sharpened_energy(taps)
    floor = energy[:, _GUARD_TAPS // 2 : _FLOOR_TAPS].mean() + 1e-30
    # Sway leaves ghosts of a sound that resembles itself, but unlike an arrival they have no bass.
    bass = np.lib.stride_tricks.sliding_window_view(_bass_energy(taps), _BASS_LAG).max(-1)
    bass = bass[_FLOOR_TAPS : taps.shape[-1] - _GUARD_TAPS]
    sought = energy[:, _FLOOR_TAPS:-_GUARD_TAPS].max(0) * (bass > _WEAKEST_DIRECT * bass.max())
    peak = sought.max()
    # A tonal source leaves echoes ahead of the arrival, which raise the floor just there.
    total = energy.mean(0).cumsum()
    ends = _FLOOR_TAPS - _RECENT_GAP + np.arange(len(sought))
    recent = (total[ends] - total[ends - _RECENT_TAPS]) / _RECENT_TAPS
    least = _SIGNIFICANT * np.maximum(floor, recent)
    threshold = np.minimum(np.maximum(_WEAKEST_DIRECT * peak, least), 0.5 * peak)
    crossing = int(np.argmax(sought >= threshold))
    # From the crossing, which may be pre-ringing, move on to the rising edge of that arrival.
    edge = sought[crossing : crossing + 2 * _EDGE_TAPS]
    rising = max(_EDGE_SHARE * edge[:_EDGE_TAPS].max(), _RINGING_SHARE * edge.max())
    return start + _FLOOR_TAPS + crossing + int(np.argmax(edge >= rising))


def _peak(correlation: Float[np.ndarray, "2 lags"], positive_lags: int, step: int = 1) -> int:
    """The highest, weighed by the bass around it. A lag is `step` samples.

    Sway smears the treble of a looped sound, whose peak may then be higher a whole period away.
    """
    blocks = excerpt(correlation, 0, -(-correlation.shape[-1] // _BLOCK) * _BLOCK)
    heights = np.abs(blocks).max(0).reshape(-1, _BLOCK)
    bass = blocks.reshape(2, len(heights), -1, _BASS_SAMPLES // step)
    bass = np.hypot(*(bass @ np.ones(bass.shape[-1], np.float32))).max(-1)
    around = np.max([np.roll(bass, shift) for shift in (-1, 0, 1)], 0)
    block = int(np.argmax(heights.max(-1) * around))
    lag = block * _BLOCK + int(heights[block].argmax())
    return lag if lag < positive_lags else lag - correlation.shape[-1]


def _bass_energy(taps: Float[np.ndarray, "2 n"]) -> Float[np.ndarray, "n"]:
    kept = ramp(fft.rfftfreq(taps.shape[-1]), 2 / _BASS_SAMPLES, 0)
    return np.sum(fft.irfft(fft.rfft(taps) * kept) ** 2, 0)


def _sharpened_energy(taps: Float[np.ndarray, "2 n"]) -> Float[np.ndarray, "2 n"]:
    """The squared envelope, each band weighted by how far its arrivals exceed its floor."""
    frames = np.abs(fft.rfft(taps.reshape(2, -1, _FRAME) * np.hanning(_FRAME))) ** 2
    floor = frames[:, : _FLOOR_TAPS // _FRAME].mean((0, 1)) + 1e-30
    around_peak = frames[:, -_PEAK_FRAMES:].mean((0, 1))
    excess = np.maximum(around_peak / floor - 1, _LEAST_EXCESS)
    weight = excess / (1 + excess) / np.sqrt(around_peak + floor.mean() * _FLOOR_SHARE)
    weight = np.convolve(np.pad(weight, 2, "edge"), np.hanning(7)[1:-1], "valid")
    cycles = fft.rfftfreq(taps.shape[-1])
    # Soft band edges keep the envelope of an arrival from spreading ahead of it.
    alive = (excess > _ALIVE_EXCESS) & (around_peak > _ALIVE_SHARE * around_peak.max())
    top = max(np.flatnonzero(alive).max(initial=0) - 1, _LEAST_TOP_BIN) / _FRAME
    upper = ramp(cycles, *_HIGH_EDGE) if top > _FULL_BAND else ramp(cycles, top, top / 2)
    shape = np.interp(cycles, fft.rfftfreq(_FRAME), weight) * ramp(cycles, *_LOW_EDGE) * upper
    return np.abs(fft.ifft(fft.rfft(taps) * shape, taps.shape[-1])) ** 2
