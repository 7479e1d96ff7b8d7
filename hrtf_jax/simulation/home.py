"""This is what a home adds to a recording: noises, and a small loudspeaker's colour."""

from typing import Literal

import numpy as np
from jaxtyping import Float
from scipy import fft, special

from hrtf_jax.dsp.alignment import minimum_phase
from hrtf_jax.dsp.conventions import SAMPLE_RATE, SPEED_OF_SOUND
from hrtf_jax.dsp.filtering import excerpt, faded, ramp

Noise = Literal["white", "pink"] | Float[np.ndarray, "channels n"]

_PINK_FROM_HZ = 20
_LOOP_FADE = 4096  # Samples.
# A desktop or portable loudspeaker: the ranges of its band's ends, and of its resonances.
_BASS_HZ, _TREBLE_HZ = (100, 250), (11_000, 18_000)
_RESONANCES, _RESONANCE_HZ, _RESONANCE_DB, _RESONANCE_OCTAVES = 5, (400, 12_000), 4, (0.15, 0.5)
_LOUDSPEAKER_TAPS = 4096
_DRIVERS_M, _CROSSOVER_HZ, _BAFFLE_HZ, _BEAM_TAPS = np.array([0.1, 0.025]), 2_500, 800, 64
# A creak or a rub: the ranges of its length, its level over the take's, and its highest frequency.
_BURST_S, _BURST_DB, _CREAK_HZ, _RUB_HZ = (0.05, 0.4), (0, 10), (2_000, 12_000), (300, 3_000)


def add_noise(
    rng: np.random.Generator,
    recording: Float[np.ndarray, "2 t"],
    snr_db: float,
    kind: Noise = "white",
) -> Float[np.ndarray, "2 t"]:
    """Add noise of a colour, or recorded noise, which is looped from a random point."""
    length = recording.shape[-1]
    if isinstance(kind, np.ndarray):
        noise = _looped(rng, kind, length)
    else:
        noise = rng.standard_normal(recording.shape, np.float32)
        if kind == "pink":
            frequencies = np.maximum(fft.rfftfreq(length, 1 / SAMPLE_RATE), _PINK_FROM_HZ)
            noise = fft.irfft(fft.rfft(noise) / np.sqrt(frequencies), length)
    return recording + noise * recording.std() / (noise.std() + 1e-30) * 10 ** (-snr_db / 20)


def add_creaks(
    rng: np.random.Generator, recording: Float[np.ndarray, "2 t"], count: int
) -> Float[np.ndarray, "2 t"]:
    """Add noises as loud as the take or louder: a chair's, and a cable's in one ear, by turns."""
    noisy, level = recording.copy(), recording.std()
    for number in range(count):
        length = min(round(rng.uniform(*_BURST_S) * SAMPLE_RATE), recording.shape[-1])
        top_hz = rng.uniform(*(_RUB_HZ if number % 2 else _CREAK_HZ))
        gain = ramp(fft.rfftfreq(length, 1 / SAMPLE_RATE), top_hz, top_hz / 4)
        burst = faded(fft.irfft(fft.rfft(rng.normal(size=(2, length))) * gain, length), length // 4)
        burst *= level / burst.std() * 10 ** (rng.uniform(*_BURST_DB) / 20)
        burst[rng.integers(2)] *= 1 - number % 2
        start = rng.integers(recording.shape[-1] - length + 1)
        noisy[:, start : start + length] += burst
    return noisy


def off_axis_responses(
    angles_rad: Float[np.ndarray, "n"], size: float
) -> Float[np.ndarray, "n taps"]:
    """Give the response, over that on the axis, of two pistons in a box that shades its rear."""
    hz, angles = fft.rfftfreq(16 * _BEAM_TAPS, 1 / SAMPLE_RATE), angles_rad[:, None]
    aside = size * np.pi * hz / SPEED_OF_SOUND * np.sin(np.minimum(angles, np.pi / 2)) + 1e-9
    woofer, tweeter = (2 * special.j1(width * aside) / (width * aside) for width in _DRIVERS_M)
    level = np.abs(tweeter + (woofer - tweeter) / (1 + (hz / _CROSSOVER_HZ) ** 4))
    level /= np.hypot(1, size * hz / _BAFFLE_HZ * np.sin(angles / 2) ** 6)
    return fft.irfft(minimum_phase(level, floor_db=40))[:, :_BEAM_TAPS].astype(np.float32)


def small_loudspeaker(rng: np.random.Generator) -> Float[np.ndarray, "taps"]:
    """Draw a minimum-phase response with no deep bass, a dull top and a few resonances."""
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
