"""These are long transforms of a few signals on the host.

SciPy transforms four rows at once in less time than one alone, but has no such path for two or
three. So signals go in together, and with rows of zeros.
"""

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from hrtf_jax.dsp.conventions import Values

_LANES = 4
_LONGEST_PADDED = 1 << 21  # Beyond this, the zeros' memory counts for more than the time.


def spectra_of(size: int, *signals: Float[np.ndarray, "*n t"]) -> list[Complex[np.ndarray, "*n f"]]:
    """Give the real transform of each signal, padded or cut to `size`."""
    rows = [signal.reshape(-1, signal.shape[-1])[:, :size] for signal in signals]
    edges = np.cumsum([0, *map(len, rows)])
    stacked = np.zeros((_filled(edges[-1], size), size), np.result_type(np.float32, *signals))
    for first, some in zip(edges, rows, strict=False):
        stacked[first : first + len(some), : some.shape[-1]] = some
    parts = np.split(fft.rfft(stacked), edges[1:])
    return [part.reshape(*one.shape[:-1], -1) for one, part in zip(signals, parts, strict=False)]


def product_in_time(
    spectra: Complex[np.ndarray, "*#n f"], gains: np.ndarray, size: int
) -> Float[np.ndarray, "*n size"]:
    """Give the inverse real transform of `spectra * gains`."""
    *leading, bins = shape = np.broadcast_shapes(spectra.shape, gains.shape)
    count = int(np.prod(leading))
    stacked = np.empty((_filled(count, size), bins), np.result_type(spectra, gains))
    stacked[count:] = 0
    np.multiply(spectra, gains, out=stacked[:count].reshape(shape))
    return fft.irfft(stacked, size)[:count].reshape(*leading, size)


def power_of(spectra: Values) -> Values:
    """Square the magnitudes, on the host or under `jit`, without the root that `abs` takes."""
    return spectra.real**2 + spectra.imag**2


def phasors(cycles: float, count: int) -> Complex[np.ndarray, "count"]:
    """Give exp(2πi · cycles · n) in single precision, as the products of two short tables."""
    width = int(np.sqrt(count)) + 1
    fine, coarse = (np.exp(2j * np.pi * cycles * step * np.arange(width)) for step in (1, width))
    return np.outer(coarse.astype(np.complex64), fine.astype(np.complex64)).ravel()[:count]


def _filled(rows: int, size: int) -> int:
    return _LANES if 1 < rows < _LANES and size <= _LONGEST_PADDED else rows
