"""This is the convolution h * s of equation (4), which plays a source through a BRIR.

Both ears share one complex transform, which is taken in two passes of short transforms: those stay
in the cache and vectorise, and a convolution does not mind the order that the bins come out in.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float
from scipy.fft import next_fast_len

_COLUMNS, _FINE_COLUMNS = 480, 24


def source_spectrum(source: Float[Array, "t"], taps: int) -> Complex[Array, "rows columns"]:
    """Transform the source s of equation (4) once, for every later `convolve`.

    Args:
        source: (samples,).
        taps: The length of the longest response that it will pass through. Static.

    Returns:
        Its complex spectrum, as (rows, 480), in an order that only `convolve` reads.
    """
    rows = next_fast_len(-(-(len(source) + taps) // _COLUMNS), real=True)
    return _transform(source, rows)


def convolve(
    spectrum: Complex[Array, "rows columns"], response: Float[Array, "2 taps"], length: int
) -> Float[Array, "2 length"]:
    """Play a source through a binaural response, which is h * s in equation (4).

    Args:
        spectrum: From `source_spectrum`.
        response: (2, taps), at the source's sample rate.
        length: The samples to keep: at most the source's plus the taps. Static.

    Returns:
        (2, length), the start of source * response.
    """
    product = spectrum * _transform(jax.lax.complex(response[0], response[1]), len(spectrum))
    columns = jnp.fft.ifft(product).T * _twiddles(len(spectrum)).conj()
    result = jnp.fft.ifft(columns).T.reshape(-1)[:length]
    return jnp.stack([result.real, result.imag])


def _transform(signal: Array, rows: int) -> Complex[Array, "rows columns"]:
    grid = jnp.pad(signal, (0, rows * _COLUMNS - len(signal))).reshape(rows, _COLUMNS)
    return jnp.fft.fft((jnp.fft.fft(grid.T) * _twiddles(rows)).T)


def _twiddles(rows: int) -> Complex[Array, "columns rows"]:
    """Multiply two small tables, since the whole would be a constant of megabytes."""
    coarse, fine = (
        jnp.asarray(
            np.exp(-2j * np.pi * np.outer(columns, np.arange(rows)) / (rows * _COLUMNS)),
            "complex64",
        )
        for columns in (np.arange(0, _COLUMNS, _FINE_COLUMNS), np.arange(_FINE_COLUMNS))
    )
    return (coarse[:, None] * fine[None]).reshape(_COLUMNS, rows)
