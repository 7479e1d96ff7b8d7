"""A sound through an HRTF set, still or moving."""

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from hrtf_jax.dsp.directions import to_vectors
from hrtf_jax.dsp.filtering import convolve, excerpt, hann
from hrtf_jax.errors import require
from hrtf_jax.io.equaliser import Colour, Equaliser
from hrtf_jax.io.sofa import HrirSet
from hrtf_jax.listening.equalisation import filters_for
from hrtf_jax.listening.presets import Room
from hrtf_jax.listening.rooms import acoustics_of, early_sound, heard_from, late_sound

_CROSSFADE_SECONDS = 0.02
CEILING = 0.98


def render(
    responses: HrirSet,
    sound: ArrayLike,
    sample_rate: float,
    azimuth_deg: float | None = None,
    elevation_deg: float = 0.0,
    orbit_seconds: float | None = None,
    equaliser: Equaliser | None = None,
    colour: Colour | None = None,
    room: Room | None = None,
) -> Float[np.ndarray, "2 t"]:
    """Play a sound through a set, from one direction or circling to the left.

    Args:
        responses: The set, at any sample rate. Its nearest direction is used.
        sound: (samples,).
        sample_rate: The sound's rate, in Hz.
        azimuth_deg: Where the sound stands. If `orbit_seconds` is given too, it is where the circle
            starts. With neither, the sound circles once, from the front.
        elevation_deg: Up from the horizontal plane.
        orbit_seconds: The time for one circle. By default, the sound's length.
        equaliser: The headphones' equaliser, which the sound passes through last.
        colour: What became of the microphones in the set, to check the equaliser against.
        room: A virtual room to play the sound in. It keeps the loudness and the bass.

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
        direction = to_vectors([(azimuth_deg, elevation_deg)])
        binaural = convolve(mono, heard_from(responses, direction, room)[0])
    else:
        period = len(mono) if orbit_seconds is None else orbit_seconds * sample_rate
        binaural = _orbit(responses, mono, azimuth_deg or 0.0, elevation_deg, period, room)
    if equaliser is not None:
        binaural = convolve(binaural, filters_for(equaliser, colour, sample_rate))
    return binaural / max(np.abs(binaural).max() / CEILING, 1)


def _orbit(
    responses: HrirSet,
    mono: Float[np.ndarray, "s"],
    start_deg: float,
    elevation_deg: float,
    period: float,
    room: Room | None,
) -> Float[np.ndarray, "2 t"]:
    """Overlapping Hann blocks, each through its own response, so that changes are cross-faded."""
    acoustics = None if room is None else acoustics_of(room, responses)
    late = None if acoustics is None else late_sound(acoustics)
    hop = round(_CROSSFADE_SECONDS * responses.sample_rate)
    taps, window = (responses.hrirs if late is None else late).shape[-1], hann(2 * hop)
    binaural = np.zeros((2, len(mono) + 3 * hop + taps), np.float32)
    into_tail = np.zeros(len(mono) + 3 * hop, np.float32)
    for centre in range(0, len(mono) + hop, hop):
        direction = to_vectors((start_deg + 360 * centre / period, elevation_deg))
        block = window * excerpt(mono, centre - hop, centre + hop)
        if acoustics is None:
            response = responses.nearest(direction)
        else:
            response, wet = early_sound(responses, acoustics, direction)
            into_tail[centre : centre + 2 * hop] += wet * block
        heard = convolve(block, response)
        binaural[:, centre : centre + heard.shape[-1]] += heard
    if late is not None:
        binaural[:, :-1] += convolve(into_tail, late)
    return binaural[:, hop : hop + len(mono) + taps - 1]
