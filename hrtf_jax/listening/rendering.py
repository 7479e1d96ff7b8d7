"""This plays a sound through an HRTF set, still or moving."""

import functools
import warnings
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.directions import ring, to_vectors
from hrtf_jax.dsp.filtering import convolve, excerpt, hann
from hrtf_jax.errors import require
from hrtf_jax.io.equaliser import Colour, Equaliser
from hrtf_jax.io.sofa import Warn, checked_set
from hrtf_jax.listening.equalisation import filters_for, with_equaliser
from hrtf_jax.listening.gaps import CIRCLE_DEG, warn_of_gaps
from hrtf_jax.listening.presets import Room
from hrtf_jax.listening.rooms import Acoustics, acoustics_of, early_sound, heard_from, late_sound
from hrtf_jax.listening.streaming import CEILING, Binaural, mixed, overlapped

_CROSSFADE_SECONDS = 0.02
_ORBIT_FRAMES = 1 << 19  # That are played at a time.


class SourcePath(NamedTuple):
    """A source stands at a direction, or circles to the left from there."""

    azimuth_deg: float
    elevation_deg: float
    orbit_seconds: float | None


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
    warn: Warn = warnings.warn,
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
        warn: Is told if the set's azimuths are mirrored, or it has no response near the sound.

    Returns:
        (2, samples + the filters' tail) at the sound's rate, turned down if it would clip.
    """
    mono = np.asarray(sound, np.float32)
    require(
        mono.ndim == 1 and len(mono) and np.isfinite(mono).all(),
        "The sound must be one channel of finite samples. Mix it to mono.",
    )
    responses = checked_set(responses, warn=warn).resampled(sample_rate)
    if azimuth_deg is None and orbit_seconds is None:
        orbit_seconds = len(mono) / sample_rate
    path = SourcePath(azimuth_deg or 0.0, elevation_deg, orbit_seconds)
    binaural = np.hstack(
        [*heard_along(path, responses, [mono[None]], equaliser, colour, room, warn)]
    )
    binaural /= max(np.abs(binaural).max() / CEILING, 1)
    return binaural


def heard_along(
    path: SourcePath,
    responses: HrirSet,
    blocks: Iterable[Float[np.ndarray, "1 t"]],
    equaliser: Equaliser | None,
    colour: Colour | None,
    room: Room | None,
    warn: Warn,
) -> Iterator[Binaural]:
    """Play one source, block by block, at the set's rate."""
    azimuth, elevation, seconds = path
    require(seconds is None or seconds > 0, "Give an orbit that lasts over 0 seconds.")
    azimuths = [azimuth] if seconds is None else azimuth + CIRCLE_DEG
    warn_of_gaps(responses, wanted := ring(azimuths, elevation), warn)
    if seconds is None:
        filters = heard_from(responses, wanted, room)
        return mixed(blocks, with_equaliser(filters, equaliser, colour, responses.sample_rate))
    acoustics = None if room is None else acoustics_of(room, responses)
    late = None if acoustics is None else late_sound(acoustics)
    orbit = functools.partial(_orbit, responses, path, acoustics, late)
    heard = overlapped(blocks, _ORBIT_FRAMES, orbit)
    if equaliser is None:
        return heard
    taps = filters_for(equaliser, colour, responses.sample_rate)
    return mixed(heard, np.eye(2)[..., None] * taps)


def _orbit(
    responses: HrirSet,
    path: SourcePath,
    acoustics: Acoustics | None,
    late: Binaural | None,
    block: Float[np.ndarray, "1 t"],
    start: int,
) -> Binaural:
    """Play overlapping Hann frames, each through its own response, so that changes cross-fade."""
    (mono,) = block
    hop = round(_CROSSFADE_SECONDS * responses.sample_rate)
    taps, window = (responses.hrirs if late is None else late).shape[-1], hann(2 * hop)
    binaural = np.zeros((2, len(mono) + 4 * hop + taps), np.float32)
    into_tail = np.zeros(len(mono) + 4 * hop, np.float32)
    # The frames keep their places in the whole sound, wherever this block starts.
    for centre in range(-(start % hop), len(mono) + hop, hop):
        turns = (start + centre) / responses.sample_rate / path.orbit_seconds  # type: ignore[operator]
        direction = to_vectors((path.azimuth_deg + 360 * turns, path.elevation_deg))
        frame, at = window * excerpt(mono, centre - hop, centre + hop), centre + hop
        if acoustics is None:
            response = responses.nearest(direction)
        else:
            response, wet = early_sound(responses, acoustics, direction)
            into_tail[at : at + 2 * hop] += wet * frame
        heard = convolve(frame, response)
        binaural[:, at : at + heard.shape[-1]] += heard
    if late is not None:
        binaural[:, :-1] += convolve(into_tail, late)
    return binaural[:, 2 * hop : 2 * hop + len(mono) + taps - 1]
