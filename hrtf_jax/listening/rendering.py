"""A sound through an HRTF set, still or moving."""

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from hrtf_jax.dsp.directions import to_vectors
from hrtf_jax.dsp.filtering import convolve, excerpt
from hrtf_jax.errors import require
from hrtf_jax.io.equaliser import Colour, Equaliser
from hrtf_jax.io.sofa import HrirSet
from hrtf_jax.listening.equalisation import filters_for

_CROSSFADE_SECONDS = 0.02
_CEILING = 0.98


def render(
    responses: HrirSet,
    sound: ArrayLike,
    sample_rate: float,
    azimuth_deg: float | None = None,
    elevation_deg: float = 0.0,
    orbit_seconds: float | None = None,
    equaliser: Equaliser | None = None,
    colour: Colour | None = None,
) -> Float[np.ndarray, "2 t"]:
    """Play a sound through a set, from one direction or circling to the left.

    Args:
        responses: At any rate. The nearest direction is used.
        sound: (samples,).
        sample_rate: Of the sound, in Hz.
        azimuth_deg: Alone, where the sound stands. Otherwise where it starts; by default in front.
        elevation_deg: Up from the horizontal plane.
        orbit_seconds: The time for one circle. By default, the sound's length.
        equaliser: The headphones', to pass through afterwards.
        colour: The set's, to check the equaliser against.

    Returns:
        (2, samples + the filters' tail) at the sound's rate, turned down if it would clip.
    """
    mono = np.asarray(sound, np.float32)
    require(
        mono.ndim == 1 and len(mono) and np.isfinite(mono).all(),
        "The sound must be one channel of finite samples. Mix it to mono.",
    )
    require(orbit_seconds is None or orbit_seconds > 0, "Give an orbit that lasts over 0 seconds.")
    responses = responses.resampled(sample_rate)
    if azimuth_deg is not None and orbit_seconds is None:
        binaural = convolve(mono, responses.nearest(to_vectors((azimuth_deg, elevation_deg))))
    else:
        period = len(mono) if orbit_seconds is None else orbit_seconds * sample_rate
        binaural = _orbit(responses, mono, azimuth_deg or 0.0, elevation_deg, period)
    if equaliser is not None:
        binaural = convolve(binaural, filters_for(equaliser, colour, sample_rate))
    return binaural / max(np.abs(binaural).max() / _CEILING, 1)


def _orbit(
    responses: HrirSet,
    mono: Float[np.ndarray, "s"],
    start_deg: float,
    elevation_deg: float,
    period: float,
) -> Float[np.ndarray, "2 t"]:
    """Overlapping Hann blocks, each through its own HRIR, so that changes are cross-faded."""
    hop, taps = round(_CROSSFADE_SECONDS * responses.sample_rate), responses.hrirs.shape[-1]
    window = np.hanning(2 * hop + 1)[:-1]
    binaural = np.zeros((2, len(mono) + 3 * hop + taps), np.float32)
    for centre in range(0, len(mono) + hop, hop):
        hrir = responses.nearest(to_vectors((start_deg + 360 * centre / period, elevation_deg)))
        block = convolve(window * excerpt(mono, centre - hop, centre + hop), hrir)
        binaural[:, centre : centre + block.shape[-1]] += block
    return binaural[:, hop : hop + len(mono) + taps - 1]
