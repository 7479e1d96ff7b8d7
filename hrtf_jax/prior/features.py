"""This defines the real, normalised vectors that the prior is a distribution of."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hrtf_jax.dsp.conventions import BINS, FREQUENCIES_HZ, HRIR_TAPS, SAMPLE_RATE

FEATURES = 2 * BINS  # Per ear: the real parts, then the imaginary parts.
_WARP_FADE_HZ = (13_000, 19_000)
_TAPS_BEFORE_ONSET = 40


class Normalisation(NamedTuple):
    """It says that features = (real and imaginary parts - offset) / scale."""

    offset: Float[Array, "features"]
    scale: Float[Array, "features"]

    def to_features(self, hrtf: Complex[Array, "*n bins"]) -> Float[Array, "*n features"]:
        parts = jnp.concatenate([hrtf.real, hrtf.imag], -1)
        return (parts - _like(self.offset, parts)) / _like(self.scale, parts)

    def to_hrtf(self, features: Float[Array, "*n features"]) -> Complex[Array, "*n bins"]:
        parts = features * _like(self.scale, features) + _like(self.offset, features)
        return parts[..., :BINS] + 1j * parts[..., BINS:]


def fit_normalisation(hrtfs: Complex[np.ndarray, "n 2 bins"], per_bin: bool) -> Normalisation:
    """Give the paper's one mean and deviation per part, or each bin's own RMS.

    Per bin, the nearly empty top of the spectrum is modelled as closely as the rest.
    """
    if per_bin:
        rms = np.sqrt(np.mean(np.abs(hrtfs) ** 2, (0, 1)) / 2)
        offset, scale = np.zeros(FEATURES), np.tile(np.maximum(rms, 1e-5), 2)
    else:
        offset = np.repeat([hrtfs.real.mean(), hrtfs.imag.mean()], BINS)
        scale = np.repeat([hrtfs.real.std(), hrtfs.imag.std()], BINS)
    return Normalisation(jnp.asarray(offset, jnp.float32), jnp.asarray(scale, jnp.float32))


def hrtf_to_taps(hrtf: Complex[Array, "*n bins"]) -> Float[Array, "*n taps"]:
    """Give the periodic impulse response, with the dropped Nyquist bin as zero."""
    return jnp.fft.irfft(jnp.concatenate([hrtf, jnp.zeros_like(hrtf[..., :1])], -1))


def warp(hrtf: Complex[Array, "*n bins"], stretch: Float[Array, ""]) -> Complex[Array, "*n bins"]:
    """Give the HRTF of a head that is larger by the fraction `stretch`.

    The stretch fades out below the band edge, which belongs to the equipment, not the head.
    """
    share = np.interp(FREQUENCIES_HZ, _WARP_FADE_HZ, (1, 0))
    cycles_per_tap = FREQUENCIES_HZ / SAMPLE_RATE * (1 + stretch * share)
    time = (np.arange(HRIR_TAPS) + _TAPS_BEFORE_ONSET) % HRIR_TAPS - _TAPS_BEFORE_ONSET
    phase = 2 * jnp.pi * jnp.outer(time, jnp.asarray(cycles_per_tap))
    taps = hrtf_to_taps(hrtf)
    return jnp.matmul(taps, jnp.cos(phase), precision="highest") - 1j * jnp.matmul(
        taps, jnp.sin(phase), precision="highest"
    )


def _like(vector: Float[Array, "features"], other: Array) -> Array:
    return jnp.broadcast_to(vector, other.shape)
