"""Equations (2) and (3) model a BRIR as an HRIR plus decaying subbands with free phases."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hrtf_jax.dsp.conventions import HRIR_TAPS, LEAD_IN, SAMPLE_RATE
from hrtf_jax.dsp.phasor import cos_sin
from hrtf_jax.dsp.stft import StftSettings, istft
from hrtf_jax.errors import require

_DIRECT_TAPS = 2 * HRIR_TAPS
_PAPER_BANDS_HZ = (
    *range(0, 1_000, 125),
    *range(1_000, 3_000, 250),
    *range(3_000, 8_000, 500),
    *range(8_000, 21_001, 1_000),
    22_050,
)


@dataclass(frozen=True)
class BrirSettings:
    """These settings shape the paper's BRIR. They are static under `jit`.

    Attributes:
        stft: The transform in which the reverberation is modelled.
        frames: The length of the reverberation. 200 hops of 256 samples are 1.16 s.
        band_edges_hz: The edges of the 40 subbands. Each edge has a weight and a decay.
        gap: The taps from each ear's direct sound to its reverberation. Without a gap, the
            reverberation would absorb the HRTF. The authors' 78 is so long that nothing can fit the
            reflections from the floor and the ceiling.
        fixed_start: If positive, the tap at which both ears' reverberation starts, in place of
            `gap`.
    """

    stft: StftSettings = field(default_factory=StftSettings)
    frames: int = 200
    band_edges_hz: tuple[float, ...] = _PAPER_BANDS_HZ
    gap: int = 40
    fixed_start: int = 0

    def __post_init__(self) -> None:
        require(
            self.frames * self.stft.hop >= _DIRECT_TAPS and 0 <= self.gap <= HRIR_TAPS,
            f"'frames' must span {_DIRECT_TAPS} taps, and 'gap' be 0 to {HRIR_TAPS}.",
        )
        require(
            0 <= self.fixed_start <= _DIRECT_TAPS, f"'fixed_start' must be 0 to {_DIRECT_TAPS}."
        )
        require(
            len(self.band_edges_hz) > 1 and (np.diff(self.band_edges_hz) > 0).all(),
            "'band_edges_hz' must be two or more rising frequencies.",
        )

    @property
    def taps(self) -> int:
        return self.frames * self.stft.hop


class BrirParameters(NamedTuple):
    """This is the paper's ψ: all of a room's binaural response but its HRTF. It is a pytree.

    Attributes:
        left_delay: t_left, the left ear's onset, in samples at 44.1 kHz.
        itd: t_itd, the right ear's onset minus the left's, in samples. Neither may pass 280.
        gain: g, the direct sound's gain, as an amplitude.
        weights: w_b, (bands,), the reverberation's first magnitude at each of `band_edges_hz`.
        decays: α_b, (bands,), the reverberation's rate of decay there, in nepers per frame.
        phases: φ, (2, frames, fft_size / 2 + 1), the reverberation's phases in radians.
    """

    left_delay: Float[Array, ""]
    itd: Float[Array, ""]
    gain: Float[Array, ""]
    weights: Float[Array, "bands"]
    decays: Float[Array, "bands"]
    phases: Float[Array, "2 frames f"]


def brir(
    hrtf: Complex[Array, "2 bins"], psi: BrirParameters, settings: BrirSettings
) -> Float[Array, "2 taps"]:
    """Model a room's binaural response as a delayed, scaled HRIR plus reverberation.

        h = g [δ(t_left), δ(t_left + t_itd)] * F⁻¹(a) + r(χ)                                  (2)

    The paper delays r by t_left too. Here it is silent until `settings.gap` after each onset.

    Args:
        hrtf: (2, 128), complex and time-aligned, at `FREQUENCIES_HZ`.
        psi: The delays, the gain and the reverberation.
        settings: The model's shape. Static.

    Returns:
        (2, settings.taps) at 44.1 kHz.
    """
    delay = psi.left_delay + psi.itd * np.array([0, 1])
    started = np.arange(settings.taps)[None] >= (
        settings.fixed_start or delay[:, None] + settings.gap
    )
    direct = jnp.pad(delayed_hrir(hrtf, delay), ((0, 0), (0, settings.taps - _DIRECT_TAPS)))
    return psi.gain * direct + jnp.where(started, reverberation(psi, settings), 0)


def delayed_hrir(
    hrtf: Complex[Array, "2 bins"], delay: Float[Array, "2"]
) -> Float[Array, "2 direct"]:
    """Give the direct sound of equation (2) at unit gain, which is δ(t) * F⁻¹(a) in each ear.

    Args:
        hrtf: (2, 128), complex and time-aligned, at `FREQUENCIES_HZ`.
        delay: (2,), each ear's onset in samples at 44.1 kHz: any number from 24 to 280.

    Returns:
        (2, 512) taps.
    """
    taps = jnp.roll(jnp.fft.irfft(jnp.pad(hrtf, ((0, 0), (0, 1)))), LEAD_IN, -1)
    cycles = jnp.outer(delay - LEAD_IN, jnp.fft.rfftfreq(_DIRECT_TAPS))
    return jnp.fft.irfft(jnp.fft.rfft(taps, _DIRECT_TAPS) * jnp.exp(-2j * jnp.pi * cycles))


def band_spread(settings: BrirSettings) -> Float[np.ndarray, "bands f"]:
    """Give the "lerp" of equation (3), as a matrix from the B bands to the F bins."""
    frequencies, edges = (
        np.fft.rfftfreq(settings.stft.fft_size, 1 / SAMPLE_RATE),
        settings.band_edges_hz,
    )
    return np.stack([np.interp(frequencies, edges, row) for row in np.eye(len(edges))])


def envelope(psi: BrirParameters, settings: BrirSettings) -> Float[Array, "frames f"]:
    """Give interp.(w_b exp(-m α_b)) of equation (3), which interpolates the logarithm."""
    spread = band_spread(settings)
    # A weight may be clamped to zero, where the logarithm has no gradient.
    per_band = jnp.stack([jnp.log(psi.weights + 1e-6), psi.decays])
    log_weight, decay = jnp.matmul(per_band, spread, precision="highest")
    # The floor keeps a fast decay out of subnormal numbers.
    return jnp.exp(
        jnp.maximum(log_weight[None] - jnp.outer(np.arange(settings.frames), decay), -40)
    )


def reverberation(psi: BrirParameters, settings: BrirSettings) -> Float[Array, "2 taps"]:
    """Give r(χ) of equation (3): the inverse STFT of that envelope times exp(j φ)."""
    # Stacked, not broadcast: the gradient is then an addition and not a far slower reduction.
    magnitude = jnp.stack([envelope(psi, settings)] * 2)
    cos, sin = cos_sin(psi.phases)
    return istft(jax.lax.complex(magnitude * cos, magnitude * sin), settings.stft)
