"""This gives a Hann-windowed STFT and its inverse, as reshapes and sums that XLA fuses well."""

import functools
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hrtf_jax.dsp.filtering import hann, overlap_add
from hrtf_jax.errors import require


@dataclass(frozen=True)
class StftSettings:
    """These settings describe a short-time Fourier transform under a Hann window. They are static.

    Attributes:
        window: The window's length in samples, which is four or more whole hops.
        hop: The samples from one frame to the next.
        fft_size: The transform's length in samples. The authors pad to 2048, at twice the cost.
    """

    window: int = 1024
    hop: int = 256
    fft_size: int = 1024

    def __post_init__(self) -> None:
        require(
            0 < 4 * self.hop <= self.window <= self.fft_size
            and self.window % self.hop == 0
            and self.fft_size % 2 == 0,
            "The STFT's 'window' must be 4 or more whole hops, and 'fft_size' even and no shorter.",
        )

    @property
    def hann(self) -> Float[np.ndarray, "window"]:
        return hann(self.window)


def stft(signal: Float[Array, "*n t"], settings: StftSettings) -> Complex[Array, "*n frames f"]:
    """Transform frames that are centred on every `hop`-th sample of the signal, unscaled."""
    *leading, length = signal.shape
    frames, overlap = -(-length // settings.hop), settings.window // settings.hop
    before = settings.window // 2
    after = (frames + overlap - 1) * settings.hop - length - before
    hops = jnp.pad(signal, [(0, 0)] * len(leading) + [(before, after)])
    hops = hops.reshape(*leading, -1, settings.hop)
    return _windowed_spectra(hops, settings)


def whole_frames(
    signal: Float[Array, "*n t"], window: int, hop: int
) -> Complex[Array, "*n frames f"]:
    """Frame m begins at sample m * hop. The window and the signal are whole hops long."""
    hops = signal.reshape(*signal.shape[:-1], -1, hop)
    return _spectra(hops, hann(window), window)


def istft(spectra: Complex[Array, "*n frames f"], settings: StftSettings) -> Float[Array, "*n t"]:
    """Invert `stft` by weighted overlap-add, exactly but for half a window at either end."""
    gain, start = settings.hop / np.sum(settings.hann**2), settings.window // 2
    return _added(spectra, gain, settings)[..., start : start + spectra.shape[-2] * settings.hop]


def _added(spectra: Complex[Array, "*n frames f"], gain: float, settings: StftSettings) -> Array:
    pieces = jnp.fft.irfft(spectra, settings.fft_size)[..., : settings.window]
    window = jnp.broadcast_to(gain * settings.hann, pieces.shape)
    return jnp.asarray(overlap_add(pieces * window, settings.hop))


@functools.partial(jax.custom_vjp, nondiff_argnums=(1,))
def _windowed_spectra(hops: Float[Array, "*n hops hop"], settings: StftSettings) -> Array:
    return _spectra(hops, settings.hann, settings.fft_size)


def _spectra(hops: Float[Array, "*n hops hop"], window: np.ndarray, size: int) -> Array:
    overlap = len(window) // hops.shape[-1]
    frames = hops.shape[-2] - overlap + 1
    pieces = jnp.concatenate([hops[..., i : i + frames, :] for i in range(overlap)], -1)
    return jnp.fft.rfft(pieces * jnp.broadcast_to(window, pieces.shape), size)


def _transposed(settings: StftSettings, _: None, cotangent: Array) -> tuple[Array]:
    """JAX would transpose the real FFT through a full complex one, at over twice the cost."""
    weight = np.full(cotangent.shape[-1], settings.fft_size / 2, np.float32)
    weight[[0, -1]] *= 2
    weight_of_bin = jnp.broadcast_to(weight, cotangent.shape)
    spectra = jax.lax.complex(cotangent.real * weight_of_bin, -cotangent.imag * weight_of_bin)
    return (_added(spectra, 1, settings).reshape(*spectra.shape[:-2], -1, settings.hop),)


_windowed_spectra.defvjp(
    lambda hops, settings: (_windowed_spectra(hops, settings), None), _transposed
)
