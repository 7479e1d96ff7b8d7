"""Sources that people measure with, and what a loudspeaker does to a loud one."""

import numpy as np
from jaxtyping import Float
from scipy import signal

from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import faded

Signal = Float[np.ndarray, "t"]

RECORDED = {  # In the data folder.
    "speech": "speech/vctk_03.flac",
    "trumpet": "music/trumpet.ogg",
    "castanets": "music/castanets.wav",
}


def measurement_signals(rng: np.random.Generator) -> dict[str, Signal]:
    clicks = np.zeros(3 * SAMPLE_RATE)
    clicks[rng.integers(len(clicks), size=12)] = 1
    signals = {
        "exponential sweep": sweep(4, "logarithmic"),
        "linear sweep": sweep(3, "linear"),
        "three sweeps": np.tile(sweep(1, "logarithmic"), 3),
        "white noise": rng.standard_normal(3 * SAMPLE_RATE),
        "MLS, four periods": np.tile(2.0 * signal.max_len_seq(15)[0] - 1, 4),
        "one click": signal.unit_impulse(SAMPLE_RATE, SAMPLE_RATE // 5),
        "twelve clicks": clicks,
        "drum loop": np.tile(_bar(rng), 4),
    }
    return {name: (one / np.abs(one).max()).astype(np.float32) for name, one in signals.items()}


def sweep(seconds: float, kind: str) -> Signal:
    """From 20 Hz to 21 kHz, with half a second of silence on either side."""
    time = np.arange(round(seconds * SAMPLE_RATE)) / SAMPLE_RATE
    return np.pad(faded(signal.chirp(time, 20, seconds, 21_000, kind), 256), SAMPLE_RATE // 2)


def distorted(source: Signal) -> Signal:
    """A full-scale tone gains a second and a third harmonic of 3 and 2 %, with no aliases."""
    fine = signal.resample_poly(source, 4, 1)
    return signal.resample_poly(fine + 0.06 * fine**2 - 0.08 * fine**3, 1, 4).astype(np.float32)


def _bar(rng: np.random.Generator) -> Signal:
    time = np.arange(SAMPLE_RATE // 4) / SAMPLE_RATE
    kick = np.sin(2 * np.pi * (50 * time - 3 * np.expm1(-40 * time))) * np.exp(-20 * time)
    snare = 0.5 * rng.standard_normal(len(time)) * np.exp(-30 * time)
    hat = 0.15 * np.diff(rng.standard_normal(len(time) + 1)) * np.exp(-90 * time)
    return np.concatenate([kick + hat, hat, snare + hat, hat])
