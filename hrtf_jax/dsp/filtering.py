"""This filters on the host by `scipy.fft` alone, since `scipy.signal` is slow to import.

The functions of `Values` take JAX's arrays too, under `jit`.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Array, Complex, Float
from scipy import fft

from hrtf_jax.dsp.conventions import Values, namespace

_CHUNK_SAMPLES, _BLOCK_SAMPLES = 1 << 18, 1 << 15


def convolve(
    first: Float[np.ndarray, "*#n a"], second: Float[np.ndarray, "*#n b"]
) -> Float[np.ndarray, "*n a+b-1"]:
    """Convolve. A long `first` goes in blocks, which is faster and takes less memory."""
    samples, taps = first.shape[-1], second.shape[-1]
    size = fft.next_fast_len(min(samples + taps - 1, max(4 * taps, _BLOCK_SAMPLES)), real=True)
    step, gains = size - taps + 1, fft.rfft(second, size)
    leading = np.broadcast_shapes(first.shape[:-1], second.shape[:-1])
    result = np.zeros((*leading, samples + taps - 1), np.result_type(np.float32, first, second))
    for start in range(0, samples, step):
        part = result[..., start : start + size]
        spectra = fft.rfft(first[..., start : start + step], size)
        part += fft.irfft(spectra * gains, size)[..., : part.shape[-1]]
    return result


def excerpt(signal: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Give `signal[..., start:stop]`, with zeros wherever that range lies outside the signal."""
    result = np.zeros((*signal.shape[:-1], stop - start), signal.dtype)
    first, last = max(start, 0), min(stop, signal.shape[-1])
    if first < last:
        result[..., first - start : last - start] = signal[..., first:last]
    return result


def power_of(spectra: Values) -> Values:
    """Square the magnitudes, on the host or under `jit`, without the root that `abs` takes."""
    return spectra.real**2 + spectra.imag**2


def block_means(values: np.ndarray, blocks: int) -> np.ndarray:
    """Average over nearly equal consecutive parts of the last axis."""
    if (width := values.shape[-1] // blocks) * blocks == values.shape[-1]:  # Far faster.
        parts = values.reshape(*values.shape[:-1], blocks, width)
        return parts @ np.ones(width, values.dtype) / width
    edges = np.linspace(0, values.shape[-1], blocks + 1).astype(int)
    return np.add.reduceat(values, edges[:-1], -1) / np.diff(edges).astype(values.dtype)


def interpolated(values: Values, places: Float[np.ndarray | Array, "m"]) -> Values:
    """Interpolate linearly, holding the ends. `jnp.interp` would compile a search for indices."""
    xp = namespace(places)
    places = xp.clip(places, 0, values.shape[-1] - 1)
    below = xp.minimum(places.astype(int), values.shape[-1] - 2)
    share = xp.expand_dims((places - below).astype(np.float32), tuple(range(values.ndim - 1)))
    return values[..., below] * (1 - share) + values[..., below + 1] * share


def quantile_of_finite(values: Values, share: float) -> Values:
    """Give a quantile of each row of a matrix, whose columns are infinite if they do not count."""
    xp = namespace(values)
    last = xp.maximum(xp.isfinite(values[0]).sum() - 1, 0)
    below, ordered = xp.floor(share * last).astype(int), xp.sort(values)
    low, high = ordered[:, below], ordered[:, xp.minimum(below + 1, last)]
    return (low + (share * last - below) * (high - low)).astype(values.dtype)


def octave_means(
    values: Float[np.ndarray, "*n f"], octaves: float | Float[np.ndarray, "f"]
) -> Float[np.ndarray, "*n f"]:
    """Average over this width around each bin of a spectrum that starts at 0 Hz."""
    bins = np.arange(values.shape[-1])
    first = np.rint(bins * 2 ** (-octaves / 2)).astype(int)
    stop = np.minimum(np.rint(bins * 2 ** (octaves / 2)).astype(int), bins[-1]) + 1
    # From the top, where sums are small, so that a weak treble is not lost in rounding.
    above = excerpt(np.cumsum(values[..., ::-1], -1, float)[..., ::-1], 0, len(bins) + 1)
    return (above[..., first] - above[..., stop]) / (stop - first)


def frame_spectra(
    signal: Float[np.ndarray, "*n t"], frame: int, hop: int, size: int | None = None
) -> Complex[np.ndarray, "*n frames f"]:
    """Transform each whole Hann-windowed frame from sample 0 on, padded to `size`."""
    frames = np.lib.stride_tricks.sliding_window_view(signal, frame, -1)[..., ::hop, :]
    return fft.rfft(frames * hann(frame), size)


def frame_powers(
    signal: Float[np.ndarray, "t"], frame: int, hop: int
) -> Iterator[Float[np.ndarray, "frames f"]]:
    """Yield those frames' powers some at a time, so that a long signal takes little memory."""
    step = _CHUNK_SAMPLES // hop * hop
    for start in range(0, len(signal) - frame + 1, step):
        yield power_of(frame_spectra(signal[start : start + step + frame - hop], frame, hop))


def deviation(signal: Float[np.ndarray, "*n t"]) -> float:
    """Give the standard deviation, with no copy of a long signal."""
    mean, flat = signal.mean(), np.atleast_2d(signal)
    parts = (
        flat[:, at : at + _CHUNK_SAMPLES] - mean for at in range(0, flat.shape[-1], _CHUNK_SAMPLES)
    )
    return float(np.sqrt(sum(float(np.vdot(part, part)) for part in parts) / signal.size))


def overlap_add(pieces: Float[Values, "*n frames size"], hop: int) -> Float[Values, "*n t"]:
    """Add up pieces that start `hop` apart, and whose size is a multiple of that."""
    xp, count, still = namespace(pieces), pieces.shape[-1] // hop, [(0, 0)] * (pieces.ndim - 2)
    parts = (
        xp.pad(pieces[..., n * hop : (n + 1) * hop], [*still, (n, count - 1 - n), (0, 0)])
        for n in range(count)
    )
    return functools.reduce(xp.add, parts).reshape(*pieces.shape[:-2], -1)


@functools.lru_cache(16)
def hann(length: int) -> Float[np.ndarray, "length"]:
    """Give the periodic window, whose copies sum to one at half overlap."""
    window = np.hanning(length + 1)[:-1].astype(np.float32)
    window.flags.writeable = False
    return window


def local_mean(power: Values, frames: int, bins: int) -> Values:
    """Average (..., frames, f) over odd numbers of both. Running sums would lose quiet points."""
    margins = [(0, 0)] * (power.ndim - 2) + [(frames // 2,) * 2, (bins // 2,) * 2]
    padded, (rows, columns) = namespace(power).pad(power, margins, "symmetric"), power.shape[-2:]
    across = sum(padded[..., n : n + columns] for n in range(bins))
    return sum(across[..., n : n + rows, :] for n in range(frames)) / (frames * bins)  # type: ignore[index, return-value]


def faded(signal: Float[np.ndarray, "*n t"], samples: int) -> Float[np.ndarray, "*n t"]:
    """Give a copy that fades in and out, since an abrupt end is a click at every frequency."""
    result, count = signal.copy(), min(samples, signal.shape[-1] // 2)
    for end in (result, result[..., ::-1]):
        end[..., :count] *= ramp(np.arange(count, dtype=signal.dtype), 0, count)
    return result


def bell(places: Float[np.ndarray, "n"]) -> Float[np.ndarray, "n n"]:
    """Give the correlations of a smooth curve's values, at places in units of its width."""
    return np.exp(-0.5 * (places[:, None] - places) ** 2)


def ramp(x: np.ndarray, zero_at: Any, one_at: Any) -> np.ndarray:
    """Give a raised cosine from 0 to 1, rising or falling, and flat beyond its ends."""
    xp = namespace(x, zero_at, one_at)
    return xp.sin(np.pi / 2 * xp.clip((x - zero_at) / (one_at - zero_at), 0, 1)) ** 2
