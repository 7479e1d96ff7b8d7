"""This makes a listener and a voice from nothing, for the demo."""

import jax
import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.alignment import to_hrir
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.directions import spherical_head_itd, to_vectors
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.prior.denoiser import Prior, sample_prior

_GRID = [(azimuth, elevation) for azimuth in range(0, 360, 30) for elevation in (-40, 0, 40)]
_SYLLABLE = 8192


def synthetic_listener(prior: Prior, seed: int) -> HrirSet:
    """Draw from the prior. One key for all directions makes them resemble one head."""
    directions, prior = to_vectors(_GRID), prior.of_laboratory(prior.first_measured)
    draw = jax.jit(jax.vmap(sample_prior, (None, None, 0)))
    features = draw(prior, jax.random.key(seed), directions.astype(np.float32))
    hrtfs = np.asarray(prior.normalisation.to_hrtf(features))
    hrirs = to_hrir(hrtfs, spherical_head_itd(directions)).astype(np.float32)
    return HrirSet(hrirs, directions, SAMPLE_RATE)


def synthetic_voice(rng: np.random.Generator, seconds: float) -> Float[np.ndarray, "t"]:
    """Give syllables of buzz and hiss under random formants, with the spectral tilt of speech."""
    count = int(np.ceil(seconds * SAMPLE_RATE / _SYLLABLE))
    first_hz, last_hz = rng.uniform(90, 220, (2, count))
    pitch = np.linspace(first_hz, last_hz, _SYLLABLE, axis=-1)
    pulses = np.diff(np.floor(pitch.cumsum(-1) / SAMPLE_RATE), prepend=0)
    excitation = pulses + 0.03 * rng.standard_normal(pulses.shape)
    hz = fft.rfftfreq(_SYLLABLE, 1 / SAMPLE_RATE)
    formants = rng.uniform((300, 900, 2_200), (800, 2_000, 3_500), (count, 3))[..., None]
    shape = (0.15 + np.exp(-(((hz - formants) / 200) ** 2)).sum(1)) / (1 + hz / 2_000)
    shape *= ramp(hz, 30, 90)
    syllables = fft.irfft(fft.rfft(excitation) * shape) * np.hanning(_SYLLABLE)
    voice = (syllables * rng.uniform(0.2, 1, (count, 1))).ravel()[: round(seconds * SAMPLE_RATE)]
    return (0.5 * voice / np.abs(voice).max()).astype(np.float32)
