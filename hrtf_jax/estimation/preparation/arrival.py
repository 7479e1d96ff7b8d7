"""This finds the first arrival in signals of any length, cut and padded for a device."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int
from scipy import ndimage

from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import excerpt
from hrtf_jax.dsp.padded import padded_size
from hrtf_jax.dsp.resampling import resample
from hrtf_jax.estimation.preparation.first_arrival import (
    FLOOR_TAPS,
    Peak,
    flattened,
    strongest_arrival,
    whitened_correlation,
)
from hrtf_jax.estimation.preparation.given_response import first_sound, is_response
from hrtf_jax.programs import Program, storable

ARRIVAL_TAP = 1024  # Where the first arrival lies in the response between prepared signals.
_FULL_RATE_SAMPLES = 70 * SAMPLE_RATE  # Of both signals together.
_DECIMATION = 16
_TURN_DECIMATION, _POOLED_LAGS = 12, 64  # Chosen, then checked on the validation listeners.
# Samples. Within the first, a lag has no alias and an unaliased floor ahead of it.
_OVERHANG, _SPARE = 8_192, 16_384
_BLOCK = 4096  # Samples, in steps of which the loudest stretch is sought.
_EXCERPT_SAMPLES = 30 * SAMPLE_RATE  # Of signals too long for the full rate.
_RESPONSE_SIZE = 65_536  # Which holds a response that is `in_its_noise`.
_RISING_TAPS = 12  # By which its arrival may precede its `first_sound`.


class Arrival(NamedTuple):
    """These lags are in samples, from the source's start to the recording's."""

    first: int
    strongest: int
    sharpness: float  # The strongest over the RMS of all lags. Any smear in time lowers it.

    @property
    def log_likelihood(self) -> float:
        """Weigh one arrival at that lag against none, as a matched filter has it."""
        return self.sharpness**2 / 2


def correlation_of(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"]
) -> Float[np.ndarray, "2 lags"]:
    """Give the `whitened_correlation` at every lag."""
    size = padded_size(recording.shape[-1] + len(source) + FLOOR_TAPS)
    return np.asarray(_CORRELATION(*_padded(recording, source, size)))


def strongest_lag(recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"]) -> int:
    """Find the lag of the strongest arrival: only roughly in long signals, to save memory."""
    step = _DECIMATION if recording.shape[-1] + len(source) > _FULL_RATE_SAMPLES else 1
    recording, source = resample(recording, step, 1), resample(source, step, 1)
    return step * int(_peak(recording, source, step=step).lag)


def pooled_lag(recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"]) -> int:
    """Find where a turn's bass arrives. Its highest peak may be a repeat's, during one stop."""
    heard, played = (resample(signal, _TURN_DECIMATION, 1) for signal in (recording, source))
    energy = np.sum(correlation_of(heard, played) ** 2, 0)
    lag = int(ndimage.uniform_filter1d(energy, _POOLED_LAGS, mode="wrap").argmax())
    return _TURN_DECIMATION * (lag if lag < heard.shape[-1] else lag - len(energy))


def find_arrival(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"], whole: bool = False
) -> Arrival:
    """Find the first arrival that stands out of the floor, which need not be the strongest.

    Of long signals an excerpt is used, unless they are needed `whole`, as a sweep is.
    """
    if is_response(source):
        quiet = np.int32(first_sound(recording, SAMPLE_RATE) - _RISING_TAPS)
        found = _IN_RESPONSE(excerpt(recording, 0, _RESPONSE_SIZE), quiet)
        return _arrival(found, 0, 2 * _RESPONSE_SIZE)
    offset = 0
    if not whole and recording.shape[-1] + len(source) > _FULL_RATE_SAMPLES:
        recording, source, offset = loudest_overlap(recording, source, _EXCERPT_SAMPLES)
    peak = _peak(recording, source, whole)
    return _arrival(peak, offset, 2 * (recording.shape[-1] + len(source)))


def loudest_overlap(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"], length: int
) -> tuple[Float[np.ndarray, "2 length"], Float[np.ndarray, "length"], int]:
    """Cut matching excerpts where the source is loudest, and give the lag between their starts."""
    lag = strongest_lag(recording, source)
    overlap = max(-lag, 0), min(len(source), recording.shape[-1] - lag)
    first = loudest_stretch(source, *overlap, length)[0]
    stop = first + length
    return excerpt(recording, first + lag, stop + lag), excerpt(source, first, stop), lag


def loudest_stretch(
    source: Float[np.ndarray, "s"], first: int, stop: int, length: int
) -> tuple[int, int]:
    """Give the start and the end of at most `length` samples between `first` and `stop`."""
    blocks, span = (min(stop, len(source)) - first) // _BLOCK, length // _BLOCK
    if blocks > span:
        samples = source[first : first + blocks * _BLOCK].reshape(blocks, _BLOCK)
        energy = np.einsum("bt,bt->b", samples, samples)
        first += _BLOCK * int(np.convolve(energy, np.ones(span), "valid").argmax())
    return first, min(first + length, stop)


def _arrival(peak: Peak, offset: int, lags: int) -> Arrival:
    strongest = int(peak.lag) + offset
    return Arrival(strongest + int(peak.to_first), strongest, float(peak.height) * lags**0.5)


def _peak(
    recording: Float[np.ndarray, "2 t"],
    source: Float[np.ndarray, "s"],
    whole: bool = False,
    step: int = 1,
) -> Peak:
    """Half as many lags will do if, as usual, one signal lies nearly within the other."""

    def among(lags: int, positive: int) -> Peak:
        padded = _padded(recording, source, padded_size(lags))
        return _PEAKS[step](_CORRELATION(*padded), np.int32(positive))

    extra = recording.shape[-1] - len(source)
    if not whole and min(recording.shape[-1], len(source)) > 2 * _OVERHANG:
        peak = among(len(source) + max(extra, 0) + _SPARE, max(extra, 0) + _OVERHANG)
        if int(peak.lag) > min(extra, 0) - _OVERHANG:
            return peak
    return among(recording.shape[-1] + len(source) + FLOOR_TAPS, recording.shape[-1])


def _padded(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"], size: int
) -> tuple[Float[np.ndarray, "2 size"], Float[np.ndarray, "size"], Int[np.ndarray, "2 2"]]:
    spans = np.array([(0, recording.shape[-1]), (0, len(source))], np.int32)
    return excerpt(recording, 0, size), excerpt(source, 0, size), spans


def _in_response(response: Float[Array, "2 size"], quiet: Int[Array, ""]) -> Peak:
    return strongest_arrival(flattened(response, quiet), np.int32(_RESPONSE_SIZE))  # type: ignore[arg-type]


_IN_RESPONSE = Program(_in_response, "arrival in a response")
_CORRELATION = Program(whitened_correlation, "whitened correlation")
_PEAKS = {
    step: Program(functools.partial(strongest_arrival, step=step), f"strongest arrival by {step}")
    for step in (1, _DECIMATION)
}
storable(Peak)
