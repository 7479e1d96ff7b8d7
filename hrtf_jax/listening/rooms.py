"""This is a virtual room, heard through a listener's own set.

`report/listen/room.js` places a source in the same way, and a test holds the two together.

The walls absorb what Eyring's formula requires. Image sources of up to three bounces each pass
through the set's nearest direction. A tail takes over from there, of arrivals with random signs and
from random directions, which gives the ears the coherence that this head has in a diffuse field.
The room must not change the bass or the loudness, so its sound is high-passed, and above that the
direct sound is turned down by as much as the room adds.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import fft

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.alignment import minimum_phase
from hrtf_jax.dsp.conventions import SPEED_OF_SOUND
from hrtf_jax.dsp.filtering import convolve, excerpt, ramp
from hrtf_jax.listening.loudness import all_round, loudness
from hrtf_jax.listening.presets import PRESETS, Preset, Room
from hrtf_jax.simulation.room import Scene, images_of, mirror_signs

# The values here are chosen as typical of real rooms, and not tuned by ear.
CROSSOVER_HZ = 300  # Below it the room fades out, since its few reflections would make it boom.
_CROSSOVER_SECONDS, _HIGH_PASS_ORDER = 0.015, 4
_ORDER = 3  # Up to so many bounces, a reflection comes from its own direction.
_TAIL_BOUNCES = (_ORDER - 0.5, _ORDER + 1.5)  # Over which the tail takes the reflections' place.
_DIRECTIVITY = 4  # A loudspeaker sends this many times less power into the room than at us.
_ARRIVALS_PER_SECOND = 6_000  # In the tail. It sounds smooth from about a third of that.
_DECAY_BY_HZ = {2_000: 1.0, 4_000: 0.85, 8_000: 0.65, 16_000: 0.45}  # Of the reverberation time.
_SIXTY_DB = np.log(1_000)


class Mirrors(NamedTuple):
    """A source at `s` from the listener has images at `offsets + signs * s`, in metres."""

    offsets: Float[np.ndarray, "images 3"]
    signs: Int[np.ndarray, "images 3"]
    gains: Float[np.ndarray, "images"]  # Over the direct sound's, for a path of 1 m.
    distance_m: float


class Acoustics(NamedTuple):
    """This is all of a room that is the same wherever the source stands."""

    mirrors: Mirrors
    amount: float  # The gain of all but the direct sound.
    low_pass: Float[np.ndarray, "taps"]
    high_pass: Float[np.ndarray, "taps"]
    tail: Float[np.ndarray, "2 t"]
    diffuse_loudness: float  # Of the set, above the crossover.
    tail_loudness: float


def acoustics_of(room: Room, responses: HrirSet) -> Acoustics:
    preset, rate, diffuse = PRESETS[room.name], responses.sample_rate, all_round(responses)
    tail = _tail(preset, diffuse, rate)
    return Acoustics(
        _mirrors(preset),
        10 ** (room.level_db / 20),
        *_crossover(rate),
        tail,
        float(loudness(diffuse, rate, CROSSOVER_HZ).mean()),
        float(loudness(tail, rate, CROSSOVER_HZ)),
    )


def early_sound(
    responses: HrirSet, acoustics: Acoustics, direction: Float[np.ndarray, "3"]
) -> tuple[Float[np.ndarray, "2 taps"], float]:
    """Give the direct sound with the early reflections, and the gain at which the tail joins."""
    mirrors, rate, direct = acoustics.mirrors, responses.sample_rate, responses.nearest(direction)
    images = mirrors.offsets + mirrors.signs * mirrors.distance_m * direction
    paths = np.linalg.norm(images, axis=-1)
    gains, delays = mirrors.gains / paths, (paths - mirrors.distance_m) / SPEED_OF_SOUND * rate
    reflections = _summed(responses.nearest(images), np.rint(delays).astype(int), gains)
    # The direct sound makes way for the room, except in the bass, where there is no room.
    own = loudness(direct, rate, CROSSOVER_HZ) + 1e-30
    added = np.sum(gains**2) * acoustics.diffuse_loudness + acoustics.tail_loudness
    dry = float(np.sqrt(own / (own + acoustics.amount**2 * added)))
    wet = dry * acoustics.amount
    early = wet * convolve(reflections, acoustics.high_pass)
    early += (1 - dry) * excerpt(convolve(direct, acoustics.low_pass), 0, early.shape[-1])
    return early + dry * excerpt(direct, 0, early.shape[-1]), wet


def late_sound(acoustics: Acoustics) -> Float[np.ndarray, "2 t"]:
    return convolve(acoustics.tail, acoustics.high_pass.astype(np.float32))


def heard_from(
    responses: HrirSet, directions: Float[np.ndarray, "n 3"], room: Room | None
) -> Float[np.ndarray, "n 2 taps"]:
    """Give the whole response to a source in each direction."""
    if room is None:
        return responses.nearest(directions)
    acoustics = acoustics_of(room, responses)
    late, parts = late_sound(acoustics), [early_sound(responses, acoustics, d) for d in directions]
    return np.stack([excerpt(early, 0, late.shape[-1]) + wet * late for early, wet in parts])


def _bounce_seconds(preset: Preset) -> float:
    """Give the mean time between two reflections."""
    return 2 / np.sum(1 / np.array(preset.size)) / SPEED_OF_SOUND


def _mirrors(preset: Preset) -> Mirrors:
    absorption = 1 - np.exp(-2 * _SIXTY_DB * _bounce_seconds(preset) / preset.reverberation_s)
    seat, ahead = np.array(preset.seat), np.array([preset.distance_m, 0, 0])
    images = images_of(Scene(np.array(preset.size), absorption, seat, 0, seat + ahead), _ORDER)
    paths, signs = np.linalg.norm(images.offsets, axis=-1), mirror_signs(_ORDER)
    gains = images.amplitudes * paths * preset.distance_m / np.sqrt(_DIRECTIVITY)
    parts = images.offsets - signs * ahead, signs, gains
    offsets, signs, gains = (np.delete(part, paths.argmin(), 0) for part in parts)
    return Mirrors(offsets, signs, gains, preset.distance_m)


def _tail(
    preset: Preset, diffuse: Float[np.ndarray, "directions 2 taps"], rate: float
) -> Float[np.ndarray, "2 t"]:
    """Draw arrivals from all round, which gives the ears a diffuse field's coherence."""
    rng, count = np.random.default_rng(0), round(_ARRIVALS_PER_SECOND * preset.reverberation_s)
    delays_s = (np.arange(count) + rng.random(count)) / _ARRIVALS_PER_SECOND
    travelled_s = delays_s + preset.distance_m / SPEED_OF_SOUND
    # There is an image for each room's volume of space.
    power_per_second = 4 * np.pi * SPEED_OF_SOUND * preset.distance_m**2 / np.prod(preset.size)
    powers = power_per_second / _ARRIVALS_PER_SECOND / _DIRECTIVITY
    powers *= ramp(travelled_s / _bounce_seconds(preset), *_TAIL_BOUNCES)
    gains = np.sqrt(powers) * np.exp(-_SIXTY_DB * travelled_s / preset.reverberation_s)
    arrivals = [diffuse[row] for row in rng.integers(len(diffuse), size=count)]
    tail = _summed(
        arrivals, np.rint(delays_s * rate).astype(int), gains * rng.choice([-1, 1], count)
    )
    return _duller(tail, preset.reverberation_s, rate).astype(np.float32)


def _duller(
    tail: Float[np.ndarray, "2 t"], reverberation_s: float, rate: float
) -> Float[np.ndarray, "2 t"]:
    """Let the treble die sooner, as air and furnishings make it."""
    length, size = tail.shape[-1], fft.next_fast_len(2 * tail.shape[-1], real=True)
    octaves, spectrum = np.log2(fft.rfftfreq(size, 1 / rate) + 1), fft.rfft(tail, size)
    decays = _SIXTY_DB * np.arange(length) / rate / reverberation_s
    bands = [np.interp(octaves, np.log2([*_DECAY_BY_HZ]), row) for row in np.eye(len(_DECAY_BY_HZ))]
    faster = [np.exp(decays * (1 - 1 / share)) for share in _DECAY_BY_HZ.values()]
    parts = fft.irfft(spectrum * np.array(bands)[:, None], size)[..., :length]
    return np.einsum("bet,bt->et", parts, faster)


def _crossover(rate: float) -> tuple[Float[np.ndarray, "taps"], Float[np.ndarray, "taps"]]:
    """The low-pass is of first order, so that any blend of it with no filter is a smooth shelf."""
    taps = round(_CROSSOVER_SECONDS * rate)
    low = np.exp(-2 * np.pi * CROSSOVER_HZ * np.arange(taps) / rate)
    ratio = (fft.rfftfreq(8 * taps, 1 / rate) / CROSSOVER_HZ) ** _HIGH_PASS_ORDER
    high = fft.irfft(minimum_phase(ratio / np.hypot(1, ratio), floor_db=60))[:taps]
    return low / low.sum(), high * ramp(np.arange(taps), taps, taps / 2)


def _summed(
    hrirs: Float[np.ndarray, "n 2 taps"] | list[Float[np.ndarray, "2 taps"]],
    delays: Int[np.ndarray, "n"],
    gains: Float[np.ndarray, "n"],
) -> Float[np.ndarray, "2 t"]:
    taps = hrirs[0].shape[-1]
    response = np.zeros((2, delays.max() + taps))
    for hrir, delay, gain in zip(hrirs, delays, gains, strict=True):
        response[:, delay : delay + taps] += gain * hrir
    return response
