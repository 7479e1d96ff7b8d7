"""What a home adds to a simulated recording: noise, and a small loudspeaker's colour."""

from typing import Literal

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.dsp.alignment import minimum_phase
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import excerpt, faded

Noise = Literal["white", "pink"] | Float[np.ndarray, "channels n"]

_PINK_FROM_HZ = 20
_LOOP_FADE = 4096  # Samples.
# A desktop or portable loudspeaker: the ranges of its band's ends, and of its resonances.
_BASS_HZ, _TREBLE_HZ = (100, 250), (11_000, 18_000)
_RESONANCES, _RESONANCE_HZ, _RESONANCE_DB, _RESONANCE_OCTAVES = 5, (400, 12_000), 4, (0.15, 0.5)
_LOUDSPEAKER_TAPS = 4096


def add_noise(
    rng: np.random.Generator,
    recording: Float[np.ndarray, "2 t"],
    snr_db: float,
    kind: Noise = "white",
) -> Float[np.ndarray, "2 t"]:
    """Noise of a colour, or recorded noise, which is looped from a random point."""
    length = recording.shape[-1]
    if isinstance(kind, np.ndarray):
        noise = _looped(rng, kind, length)
    else:
        noise = rng.standard_normal(recording.shape, np.float32)
        if kind == "pink":
            frequencies = np.maximum(fft.rfftfreq(length, 1 / SAMPLE_RATE), _PINK_FROM_HZ)
            noise = fft.irfft(fft.rfft(noise) / np.sqrt(frequencies), length)
    return recording + noise * recording.std() / (noise.std() + 1e-30) * 10 ** (-snr_db / 20)


def small_loudspeaker(rng: np.random.Generator) -> Float[np.ndarray, "taps"]:
    """A random minimum-phase response with no deep bass, a dull top and a few resonances."""
    hz = np.maximum(fft.rfftfreq(4 * _LOUDSPEAKER_TAPS, 1 / SAMPLE_RATE), 1)
    bass, treble = rng.uniform(*_BASS_HZ), rng.uniform(*_TREBLE_HZ)
    passband = 1 / np.sqrt((1 + (bass / hz) ** 4) * (1 + (hz / treble) ** 8))
    lowest, highest = np.log2(_RESONANCE_HZ)
    centres = rng.uniform(lowest, highest, (_RESONANCES, 1))
    widths = rng.uniform(*_RESONANCE_OCTAVES, (_RESONANCES, 1))
    heights = rng.uniform(-_RESONANCE_DB, _RESONANCE_DB, _RESONANCES)
    level_db = heights @ np.exp(-0.5 * ((np.log2(hz) - centres) / widths) ** 2)
    response = fft.irfft(minimum_phase(passband * 10 ** (level_db / 20)))
    return response[:_LOUDSPEAKER_TAPS].astype(np.float32)


def _looped(
    rng: np.random.Generator, clip: Float[np.ndarray, "channels n"], length: int
) -> Float[np.ndarray, "2 length"]:
    fade = min(_LOOP_FADE, clip.shape[-1] // 2)
    period = clip.shape[-1] - fade
    # The end is faded into the start at constant power, since a cut would click.
    shaped = (clip - clip.mean(-1, keepdims=True)) * np.sqrt(faded(np.ones_like(clip), fade))
    loop = shaped[:, :period] + excerpt(shaped, period, 2 * period)
    if len(loop) == 1:  # The ears get different stretches of a mono clip.
        loop = np.vstack([loop, np.roll(loop, period // 2, -1)])
    return loop.take(rng.integers(period) + np.arange(length), -1, mode="wrap")
