"""Host-side filtering on `scipy.fft` alone: importing `scipy.signal` costs most of a second."""

import functools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from hrtf_jax.dsp.fourier import power_of, product_in_time, spectra_of

_CHUNK_SAMPLES, _LONG_SAMPLES = 1 << 18, 1 << 20
_STEPS_PER_BLOCK = 32


def convolve(
    first: Float[np.ndarray, "*#n a"], second: Float[np.ndarray, "*#n b"]
) -> Float[np.ndarray, "*n a+b-1"]:
    length = first.shape[-1] + second.shape[-1] - 1
    if first.shape[-1] > _LONG_SAMPLES > 2 * second.shape[-1]:  # In blocks, to save memory.
        leading = np.broadcast_shapes(first.shape[:-1], second.shape[:-1])
        result = np.zeros((*leading, length), np.result_type(np.float32, first, second))
        for start in range(0, first.shape[-1], _LONG_SAMPLES):
            part = convolve(first[..., start : start + _LONG_SAMPLES], second)
            result[..., start : start + part.shape[-1]] += part
        return result
    size = fft.next_fast_len(length, real=True)
    one, other = spectra_of(size, first, second)
    return product_in_time(one, other, size)[..., :length]


def excerpt(signal: np.ndarray, start: int, stop: int) -> np.ndarray:
    """`signal[..., start:stop]`, with zeros wherever that range lies outside the signal."""
    result = np.zeros((*signal.shape[:-1], stop - start), signal.dtype)
    first, last = max(start, 0), min(stop, signal.shape[-1])
    if first < last:
        result[..., first - start : last - start] = signal[..., first:last]
    return result


def block_means(values: np.ndarray, blocks: int) -> np.ndarray:
    """Means over nearly equal consecutive parts of the last axis."""
    edges = np.linspace(0, values.shape[-1], blocks + 1).astype(int)
    return np.add.reduceat(values, edges[:-1], -1) / np.diff(edges).astype(values.dtype)


def smoothed(values: Float[np.ndarray, "f"], blocks: int) -> Float[np.ndarray, "f"]:
    """A positive curve through the block means of `values`."""
    centres = (np.arange(blocks) + 0.5) * len(values) / blocks
    levels = np.log(block_means(values, blocks) + 1e-30)
    step = max(len(values) // (blocks * _STEPS_PER_BLOCK), 1)  # Every point would be slow.
    coarse = np.interp(np.arange((step - 1) / 2, len(values) + step, step), centres, levels)
    return np.exp(coarse.astype(np.float32)).repeat(step)[: len(values)]


def octave_means(
    values: Float[np.ndarray, "*n f"], octaves: float | Float[np.ndarray, "f"]
) -> Float[np.ndarray, "*n f"]:
    """Means over this width around each bin of a spectrum that starts at 0 Hz."""
    bins = np.arange(values.shape[-1])
    first = np.rint(bins * 2 ** (-octaves / 2)).astype(int)
    stop = np.minimum(np.rint(bins * 2 ** (octaves / 2)).astype(int), bins[-1]) + 1
    # From the top, where sums are small, so that a weak treble is not lost in rounding.
    above = excerpt(np.cumsum(values[..., ::-1], -1, float)[..., ::-1], 0, len(bins) + 1)
    return (above[..., first] - above[..., stop]) / (stop - first)


def frame_spectra(
    signal: Float[np.ndarray, "*n t"], frame: int, hop: int, size: int | None = None
) -> Complex[np.ndarray, "*n frames f"]:
    """Of each whole Hann-windowed frame from sample 0 on, padded to `size`."""
    frames = np.lib.stride_tricks.sliding_window_view(signal, frame, -1)[..., ::hop, :]
    return fft.rfft(frames * hann(frame), size)


def frame_powers(
    signal: Float[np.ndarray, "t"], frame: int, hop: int
) -> Iterator[Float[np.ndarray, "frames f"]]:
    """The same as powers, some frames at a time, so that a long signal takes little memory."""
    step = _CHUNK_SAMPLES // hop * hop
    for start in range(0, len(signal) - frame + 1, step):
        yield power_of(frame_spectra(signal[start : start + step + frame - hop], frame, hop))


def deviation(signal: Float[np.ndarray, "*n t"]) -> float:
    """The standard deviation, with no copy of a long signal."""
    mean, flat = signal.mean(), np.atleast_2d(signal)
    parts = (
        flat[:, at : at + _CHUNK_SAMPLES] - mean for at in range(0, flat.shape[-1], _CHUNK_SAMPLES)
    )
    return float(np.sqrt(sum(float(np.vdot(part, part)) for part in parts) / signal.size))


def overlap_add(pieces: Float[np.ndarray, "*n frames size"], hop: int) -> Float[np.ndarray, "*n t"]:
    """The sum of pieces that start `hop` apart, and whose size is a multiple of that."""
    *leading, frames, size = pieces.shape
    hops = np.zeros((*leading, frames + size // hop - 1, hop), pieces.dtype)
    for offset, part in enumerate(np.split(pieces, size // hop, -1)):
        hops[..., offset : offset + frames, :] += part
    return hops.reshape(*leading, -1)


@functools.lru_cache(16)
def hann(length: int) -> Float[np.ndarray, "length"]:
    """The periodic window, whose copies sum to one at half overlap."""
    window = np.hanning(length + 1)[:-1].astype(np.float32)
    window.flags.writeable = False
    return window


def local_mean(
    power: Float[np.ndarray, "*n frames f"], frames: int, bins: int
) -> Float[np.ndarray, "*n frames f"]:
    """Over an odd number of frames and of bins. Running sums would lose the quiet points."""
    for width in (bins, frames):
        padded = np.pad(power, [(0, 0)] * (power.ndim - 1) + [(width // 2,) * 2], "symmetric")
        total = padded[..., : power.shape[-1]].copy()
        for offset in range(1, width):
            total += padded[..., offset : offset + power.shape[-1]]
        power = (total / width).swapaxes(-1, -2)
    return power


def faded(signal: Float[np.ndarray, "*n t"], samples: int) -> Float[np.ndarray, "*n t"]:
    """A copy that fades in and out, since an abrupt end is a click at every frequency."""
    result, count = signal.copy(), min(samples, signal.shape[-1] // 2)
    fade_in(result, count)
    fade_in(result[..., ::-1], count)
    return result


def fade_in(signal: Float[np.ndarray, "*n t"], samples: int) -> None:
    """In place. A reversed view fades out."""
    start = signal[..., :samples]
    start *= ramp(np.arange(start.shape[-1], dtype=signal.dtype), 0, samples)


def ramp(x: np.ndarray, zero_at: float, one_at: float) -> np.ndarray:
    """A raised cosine from 0 to 1, rising or falling, and flat beyond its ends."""
    return np.sin(np.pi / 2 * np.clip((x - zero_at) / (one_at - zero_at), 0, 1)) ** 2
