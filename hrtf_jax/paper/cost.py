"""Equation (7) compares two recordings by their STFTs, with the magnitudes compressed."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from hrtf_jax.dsp.stft import StftSettings, stft

Compressed = tuple[Float[Array, "2 frames f"], Float[Array, "2 frames f"]]

_SILENCE = 1e-10  # Without it, the gradient of |z|^(2/3) is NaN at digital silence.


def compressed_stft(
    signal: Float[Array, "2 t"], settings: StftSettings, exponent: float = 2 / 3
) -> Compressed:
    """Give the S_comp of equation (7), which is |z|^exponent exp(j ∠z) for a signal's STFT z.

    It has reverse-mode gradients only.

    Args:
        signal: (2, samples).
        settings: The transform. Static.
        exponent: The power that the magnitudes are raised to.

    Returns:
        The real and the imaginary part, each (2, ceil(samples / hop), fft_size / 2 + 1).
    """
    spectra = stft(signal, settings)
    real, imaginary = spectra.real, spectra.imag
    gain = jnp.exp((exponent - 1) / 2 * jnp.log(real**2 + imaginary**2 + _SILENCE))
    return real * gain, imaginary * gain


def compressed_cost(
    target: Compressed,
    prediction: Float[Array, "2 t"],
    settings: StftSettings,
    recorded: Bool[Array, "t"] | None = None,
    exponent: float = 2 / 3,
) -> Float[Array, ""]:
    """Give the paper's cost of a prediction ŷ, for a recording y of M_y frames.

        C(y, ŷ) = ‖S_comp(y) - S_comp(ŷ)‖² / M_y                                              (7)

    Args:
        target: `compressed_stft` of the recording, computed once.
        prediction: (2, samples), as long as the recording.
        settings: The transform that made `target`. Static.
        recorded: (samples,), false at padding, which must be zero in the recording and is ignored
            in the prediction.
        exponent: The exponent that made `target`.

    Returns:
        A scalar, with reverse-mode gradients only.
    """
    frames: Array | float = target[0].shape[-2]
    if recorded is not None:
        prediction = jnp.where(recorded[None], prediction, 0)
        frames = jnp.ceil(recorded.sum() / settings.hop)
    real, imaginary = compressed_stft(prediction, settings, exponent)
    return jnp.sum((real - target[0]) ** 2 + (imaginary - target[1]) ** 2) / frames
