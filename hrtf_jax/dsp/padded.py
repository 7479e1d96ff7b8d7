"""These pure functions take signals that zeros pad to one of a few sizes, so few compile."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Complex, Float, Int

from hrtf_jax.dsp.filtering import interpolated, power_of

_SHORTEST = 196_608  # 4.5 s. Shorter transforms would save less time than they take to compile.
_LONG = 1 << 22  # 95 s, beyond which the zeros' memory counts for more than the compiling.
_FINE_BLOCKS, _STEPS = 512, 16_384  # Of a smoothed spectrum. Every point would be slow.


def padded_size(samples: int) -> int:
    """Give one size for each doubling of the length, and two for that of a long signal."""
    size = _SHORTEST << (max(samples - 1, 0) // _SHORTEST).bit_length()
    between = size * 2 // 3
    return between if between >= max(samples, _LONG) else size


def cut(signal: Float[Array, "*n t"], start: Int[ArrayLike, ""], size: int) -> Array:
    """Give `size` samples from `start`, with zeros wherever those lie outside the signal."""
    padded = jnp.pad(signal, [(0, 0)] * (signal.ndim - 1) + [(size, size)])
    first = jnp.clip(start + size, 0, signal.shape[-1] + size)
    return jax.lax.dynamic_slice_in_dim(padded, first, size, -1)


def faded_outside(
    signal: Float[Array, "*n t"], start: ArrayLike, stop: ArrayLike, samples: ArrayLike
) -> Float[Array, "*n t"]:
    """Zero a signal before `start` and from `stop`, and fade it over so many samples inside."""
    time = jnp.arange(signal.shape[-1])
    share = jnp.clip(jnp.minimum(time - start, stop - 1 - time) / samples, 0, 1)
    # A cubic within 1 % of a raised cosine, since XLA's sine is slow on a CPU.
    return signal * jnp.broadcast_to(share**2 * (3 - 2 * share), signal.shape)


def smoothed(values: Float[Array, "f"], blocks: int) -> Float[Array, "f"]:
    """Fit a positive curve to the block means of a spectrum, of a multiple of 32,768 samples."""
    means = values[:-1].reshape(_FINE_BLOCKS, -1).mean(-1)
    if blocks < _FINE_BLOCKS:
        members = (
            jnp.arange(_FINE_BLOCKS)[:, None] * blocks // _FINE_BLOCKS == jnp.arange(blocks)[None]
        )
        means = means @ (members / members.sum(0, keepdims=True))
    places = (jnp.arange(_STEPS) + 0.5) * blocks / _STEPS - 0.5
    steps = jnp.exp(interpolated(jnp.log(means + 1e-30), places))
    return jnp.append(steps.repeat(len(values) // _STEPS), steps[-1])


def inverse_filter(
    played: Complex[Array, "f"],
    regularisation: ArrayLike,
    bands: int,
    floor: ArrayLike,
    least_kept: float = 1.0,
) -> Complex[Array, "f"]:
    """Give the regularised inverse of a source's spectrum.

    The divisor gains `regularisation` times the power, smoothed in so many `bands`, and `floor`
    times the mean power. The smooth part of the shrinkage is undone, down to `least_kept`.
    """
    sent = power_of(played)
    inverse = 1 / (sent + regularisation * smoothed(sent, bands) + floor * sent.mean())
    if least_kept < 1:
        inverse /= jnp.maximum(smoothed(sent * inverse, bands), least_kept)
    return played.conj() * inverse
