"""Sittings as hard as a home: one listener before several loudspeakers, with an exact truth."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple, get_args

import numpy as np
from jaxtyping import Float
from scipy import fft, signal

from benchmarks.faultless import HeldOut, held_out
from benchmarks.real_rooms import RealRoom, first_sound, real_rooms
from hrtf_jax.cli.console import warn
from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.conventions import SAMPLE_RATE, SPEED_OF_SOUND
from hrtf_jax.dsp.directions import Direction, regular_grid, to_degrees, to_vectors
from hrtf_jax.dsp.filtering import convolve, excerpt
from hrtf_jax.io.listeners import load_listener
from hrtf_jax.simulation.home import add_noise, small_loudspeaker
from hrtf_jax.simulation.room import Images, Scene, binaural_response, response_to

RoomKind = Literal["furnished", "measured", "empty"]
Loudspeaker = Literal["cheap", "real", "flat"]
Response = Float[np.ndarray, "2 taps"]

# No prior knows SADIE, which therefore comes up twice as often. In the tests, neither is CIPIC.
LABORATORIES = ("hutubs", "sadie", "sonicom", "ari", "sadie", "listen", "stranger")
UNKNOWN = ("sadie", "stranger")
_STRANGERS = {
    "validation": "FHK_HRIR_L2354.sofa",
    "test": "CIPIC_subject_003_hrir_final_itdInDelayField.sofa",
}
SURROUND_DEG = (0, 30, 90, 135, 225, 270, 330)
_SNR_DB, _SOURCE_SAMPLES, _TAIL_SAMPLES = 40, 3 * SAMPLE_RATE // 2, SAMPLE_RATE // 4
_FLOOR_M, _HEIGHT_M, _ABSORPTION, _DISTANCE_M = (3.2, 4.5), (2.3, 2.8), (0.15, 0.4), (0.8, 1.3)
_SHARE, _CORNER_HZ = (0.25, 0.5), (5_000, 80_000)  # What a surface sends back, and up to where.
_CLUTTER = 16  # Small things, each of which sends back up to a tenth.
_CROSSOVER_HZ = (1_800, 3_500)


class HomeTake(NamedTuple):
    recording: Float[np.ndarray, "2 t"]
    source: Float[np.ndarray, "s"]
    direction: Direction
    response: Response  # With the loudspeaker, and without noise.
    onset: Float[np.ndarray, "2"]  # Of each ear's direct sound in that.


class HomeSitting(NamedTuple):
    takes: list[HomeTake]
    listener: HrirSet
    laboratory: str
    loudspeaker: Loudspeaker
    room: str


class Reflection(NamedTuple):
    delay_ms: float
    azimuth_deg: float
    elevation_deg: float
    share: float


def home_sittings(data: Path, split: HeldOut, kind: RoomKind, count: int) -> Iterator[HomeSitting]:
    """Laboratories, loudspeakers and measured rooms take turns. The splits share none of their
    listeners or rooms."""
    listeners = {name: held_out(data / name, split) for name in set(LABORATORIES) - {"stranger"}}
    listeners["stranger"] = [load_listener(data / "sofa" / _STRANGERS[split], warn)]
    rooms = real_rooms(data, split)
    for number in range(count):
        rng = np.random.default_rng([*f"{split} {kind} {number}".encode()])
        laboratory = LABORATORIES[number % len(LABORATORIES)]
        listener = listeners[laboratory][rng.integers(len(listeners[laboratory]))]
        room, loudspeaker = rooms[number // 3 % len(rooms)], get_args(Loudspeaker)[number % 3]
        colour = {
            "cheap": cheap_loudspeaker(rng),
            "real": rng.choice([one.loudspeaker for one in rooms if one.full_band]),
            "flat": np.ones(1),
        }[loudspeaker]
        if kind == "measured":
            takes = takes_in_real_room(rng, listener, room, colour)
        else:
            takes = takes_in_small_room(rng, listener, colour, kind == "furnished")
        name = room.name if kind == "measured" else kind
        yield HomeSitting(takes, listener, laboratory, loudspeaker, name)


def cheap_loudspeaker(rng: np.random.Generator) -> Float[np.ndarray, "taps"]:
    """Every other one has two drivers, whose crossover delays the bass."""
    response, corner_hz = small_loudspeaker(rng), rng.uniform(*_CROSSOVER_HZ)
    _, poles = signal.butter(2, corner_hz, fs=SAMPLE_RATE)
    return signal.lfilter(poles[::-1], poles, response) if rng.random() < 0.5 else response


def takes_in_real_room(
    rng: np.random.Generator, listener: HrirSet, room: RealRoom, colour: Float[np.ndarray, "taps"]
) -> list[HomeTake]:
    rows = _rows_near(listener, room.azimuths_deg)
    return [
        _take(rng, listener, row, *room.around(number, listener.hrirs[row]), colour)
        for number, row in enumerate(rows)
    ]


def takes_in_small_room(
    rng: np.random.Generator,
    listener: HrirSet,
    colour: Float[np.ndarray, "taps"],
    furnished: bool,
    azimuths_deg: Sequence[float] = SURROUND_DEG,
) -> list[HomeTake]:
    size = np.append(rng.uniform(*_FLOOR_M, 2), rng.uniform(*_HEIGHT_M))
    head = np.append(size[:2] / 2 + rng.uniform(-0.2, 0.2, 2), rng.uniform(1.1, 1.3))
    room = Scene(size, rng.uniform(*_ABSORPTION), head, rng.uniform(0, 2 * np.pi), head)
    desk_ms, chair_ms, takes = rng.uniform(0.6, 1.1), rng.uniform(0.7, 1.3), []
    for row in _rows_near(listener, azimuths_deg):
        distance, towards = rng.uniform(*_DISTANCE_M), listener.directions[row]
        scene = room._replace(source=head + distance * towards @ room.head_axes)
        response = binaural_response(scene, listener) * distance
        for one in _furniture(rng, to_degrees(towards)[0], desk_ms, chair_ms) if furnished else ():
            corner_hz = np.exp(rng.uniform(*np.log(_CORNER_HZ)))
            response += reflected(one, distance, corner_hz, listener, response.shape[-1])
        delay = distance / SPEED_OF_SOUND * SAMPLE_RATE
        takes.append(_take(rng, listener, row, response, delay, colour))
    return takes


def reflected(
    reflection: Reflection, distance_m: float, corner_hz: float, listener: HrirSet, taps: int
) -> Response:
    """What a surface sends to the ears, if the direct sound has unit gain after this distance."""
    delay_ms, *direction, share = reflection
    offset = (distance_m + SPEED_OF_SOUND * delay_ms / 1000) * to_vectors(direction)
    response = response_to(Images(offset[None], np.array([share])), listener)
    pole = np.exp(-2 * np.pi * corner_hz / SAMPLE_RATE)
    return signal.lfilter([1 - pole], [1, -pole], excerpt(response, 0, taps))


def _furniture(
    rng: np.random.Generator, azimuth_deg: float, desk_ms: float, chair_ms: float
) -> list[Reflection]:
    """A desk, a wall by the loudspeaker, a chair's back unless it is behind, and clutter."""
    draw = rng.uniform
    desk = desk_ms + draw(-0.1, 0.1), azimuth_deg + draw(-5, 5), draw(-50, -20), draw(*_SHARE)
    wall = draw(1.2, 2.3), azimuth_deg + draw(-60, 60), draw(-5, 5), draw(*_SHARE)
    chair = chair_ms + draw(-0.2, 0.2), draw(160, 200) - azimuth_deg, draw(-20, 10), draw(*_SHARE)
    present = rng.random(3) < (0.85, 0.7, 0.8 * (np.cos(np.radians(azimuth_deg)) > -0.2))
    clutter = draw((1, 0, -45, -0.1), (6, 360, 30, 0.1), (_CLUTTER, 4))
    return [
        Reflection(*one) for one in np.vstack([np.array([desk, wall, chair])[present], clutter])
    ]


def _rows_near(listener: HrirSet, azimuths_deg: Sequence[float]) -> np.ndarray:
    """The nearest of the listener's directions, with a liking for those that a set has too."""
    off_grid = 1 - np.max(listener.directions @ regular_grid(5).T, -1)
    wanted = to_vectors([(azimuth, 0) for azimuth in azimuths_deg])
    return (wanted @ listener.directions.T - 30 * off_grid).argmax(-1)


def _take(
    rng: np.random.Generator,
    listener: HrirSet,
    row: int,
    response: Response,
    delay: float,
    colour: Float[np.ndarray, "taps"],
) -> HomeTake:
    """`response` has the listener's own HRIR at `delay`."""
    response, truth = convolve(response, colour), listener.hrirs[row]
    source = _pink_noise(rng)
    heard = excerpt(convolve(source, response), 0, _SOURCE_SAMPLES + _TAIL_SAMPLES)
    recording = add_noise(rng, heard, _SNR_DB).astype(np.float32)
    direction = Direction(*to_degrees(listener.directions[row]).tolist())
    return HomeTake(recording, source, direction, response, delay + first_sound(truth))


def _pink_noise(rng: np.random.Generator) -> Float[np.ndarray, "s"]:
    hz = np.maximum(fft.rfftfreq(_SOURCE_SAMPLES, 1 / SAMPLE_RATE), 200)
    noise = fft.irfft(fft.rfft(rng.standard_normal(_SOURCE_SAMPLES)) / np.sqrt(hz))
    return (0.1 * noise / noise.std()).astype(np.float32)
