"""Each block of the source, correlated with the recording, shows its delay over a wide range.

A still head has one response, which a block can be matched to within a fraction of a sample. No
response of a head that turns holds for long, so there the first arrival is sought in its envelope.
"""

import functools

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft, ndimage

from hrtf_jax.dsp.filtering import block_means, excerpt, faded, hann, interpolated, power_of, ramp

Template = Float[np.ndarray, "2 taps"]  # A whitened response, at half of the sample rate.

BLOCK, HOP = 16_384, 8_192  # Block n is centred on the source's sample n * HOP.
LEAD, TAPS = 256, 1024  # Of a template.
CELL = 4  # Lags, to which an envelope is resolved.
_SIZE = 2 * BLOCK
_WINDOW = np.sqrt(hann(BLOCK))
# The rest were tuned on the validation listeners, with sway, turns, drift, noise and music.
LEVEL_BANDS, _REGULARISATION = 128, 0.5
_CYCLES = np.arange(_SIZE // 4, dtype=np.float32) / _SIZE  # Per sample.
_ENVELOPE_BAND = ramp(_CYCLES, 0.005, 0.015) * ramp(_CYCLES, 0.25, 0.2)
_GAP, _LOOK_BACK = 10, 511  # Cells. An arrival is the first if those ahead of it are weaker.
_WEAKEST = 0.05  # Of a block's strongest arrival.
_AS_MATCH = (0, 2, 3), (4, 9.7, 10.7)  # From nepers over those ahead to the strength of a match.


def cross_of(
    recording: Float[np.ndarray, "2 t"],
    source: Float[np.ndarray, "s"],
    block: int,
    lag: float,
    size: int = _SIZE,
) -> Complex[np.ndarray, "2 f"]:
    """Correlate a block with `size` samples of the recording around it. `lag` becomes lag zero."""
    first, whole, bins = block * HOP - HOP, round(lag), size // 4 + 1
    margin = (size - BLOCK) // 2
    around = excerpt(recording, first + whole - margin, first + whole - margin + size)
    played = fft.rfft(excerpt(source, first, first + BLOCK) * _WINDOW, size)
    heard = fft.rfft(faded(around, TAPS))
    cross = _whitened(heard[:, :bins]) * _whitened(played[:bins]).conj()
    return cross * _advance(margin + lag - whole, size)


def response_of(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"], block: int, lag: float
) -> Template:
    return np.roll(fft.irfft(cross_of(recording, source, block, lag)), LEAD, -1)[:, :TAPS]


def matched(
    template: Template, cross: Complex[np.ndarray, "2 f"], reach: int
) -> Float[np.ndarray, "2*reach+1"]:
    """Give the match at each lag from `-reach`, over its RMS at the lags around."""
    size = 2 * (cross.shape[-1] - 1)
    spectrum = np.sum(cross * fft.rfft(template, size).conj(), 0)
    match = np.roll(fft.irfft(spectrum, 2 * size), reach + 2 * LEAD)[: 2 * reach + 1]
    # Reverberation, and a source that is much like itself, raise it over whole ranges of lags.
    around = block_means(match**2, len(match) // TAPS)
    around = np.convolve(np.pad(around, 1, "edge"), np.ones(3) / 3, "valid") + 0.1 * around.mean()
    return match / np.sqrt(around[np.arange(len(match)) * len(around) // len(match)] + 1e-30)


def first_arrivals(cross: Complex[np.ndarray, "2 f"], reach: int) -> Float[np.ndarray, "2*reach+1"]:
    """Give, on the same scale, how far the envelope stands out of all that comes ahead of it."""
    envelope = power_of(fft.ifft(cross[:, :-1] * _ENVELOPE_BAND))
    cells = np.roll(envelope.sum(0), reach // CELL)[: 2 * reach // CELL + 1]
    earlier = np.pad(cells, (_GAP + _LOOK_BACK, 0), constant_values=cells.max())
    ahead = ndimage.maximum_filter1d(earlier, _LOOK_BACK)[_LOOK_BACK // 2 + 1 :][: len(cells)]
    nepers = np.log(cells / (ahead + _WEAKEST * cells.max() + 1e-30) + 1e-9)
    return interpolated(np.interp(nepers, *_AS_MATCH), np.arange(2 * reach + 1) / CELL)


@functools.lru_cache(2)  # Most lags are whole, so most blocks share one.
def _advance(samples: float, size: int) -> Complex[np.ndarray, "f"]:
    return np.exp(2j * np.pi * samples / size * np.arange(size // 4 + 1)).astype(np.complex64)


def _whitened(spectra: Complex[np.ndarray, "*n f"]) -> Complex[np.ndarray, "*n f"]:
    """Move towards the phase alone, so that the harmonics of a voice do not rule the match."""
    power = power_of(spectra)
    bands = block_means(power, LEVEL_BANDS)
    widths = np.diff(np.linspace(0, power.shape[-1], LEVEL_BANDS + 1).astype(int))
    power += (_REGULARISATION * bands + 1e-7 * bands.mean() + 1e-30).repeat(widths, -1)
    return spectra * (1 / np.sqrt(power))
