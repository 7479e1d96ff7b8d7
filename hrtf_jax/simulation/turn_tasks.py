"""One listener's turning takes in one room, with the loudspeaker at several heights."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.directions import Turn, to_vectors
from hrtf_jax.dsp.filtering import convolve
from hrtf_jax.io.sofa import HrirSet
from hrtf_jax.simulation.home import small_loudspeaker
from hrtf_jax.simulation.interpolation import interpolator_of
from hrtf_jax.simulation.room import Scene
from hrtf_jax.simulation.tasks import (
    ROOMS,
    Conditions,
    RoomRanges,
    SimulatedTurn,
    as_recorded,
    drawn_source,
    task_name,
)
from hrtf_jax.simulation.turning import draw_poses, draw_yaw, heard_while_turning

Yaw = Callable[[np.random.Generator, float], Float[np.ndarray, "poses"]]  # Given the seconds.

TURN_SECONDS = 30
_SEATED_HEIGHT_M = (1.1, 1.3)
_DISTANCE_M = (1.0, 1.8)
_CLEARANCE_M = 0.4  # Of the loudspeaker, from the floor and the ceiling.
_TURNED_DEG = (340, 400)
_LEAST_SWAY_MM = 4  # No one turns a chair more steadily than they sit.


def about_a_circle(rng: np.random.Generator, seconds: float) -> Float[np.ndarray, "poses"]:
    return draw_yaw(rng, seconds, rng.choice((-1, 1)) * rng.uniform(*_TURNED_DEG))


def simulate_turns(
    rng: np.random.Generator,
    listener: HrirSet,
    source: Float[np.ndarray, "s"],
    elevations_deg: Sequence[float],
    conditions: Conditions,
    yaw: Yaw = about_a_circle,
) -> Iterator[SimulatedTurn]:
    """A take for each elevation, each of which starts facing the loudspeaker."""
    between, (room_rng, loudspeaker_rng) = interpolator_of(listener), rng.spawn(2)
    seat, distance = _draw_seat(room_rng, ROOMS[conditions.room])
    played = source
    if conditions.small_loudspeaker:
        played = convolve(source, small_loudspeaker(loudspeaker_rng))
    for elevation, own in zip(elevations_deg, rng.spawn(len(elevations_deg)), strict=True):
        towards = to_vectors((0, elevation))
        room_m = seat.listener[2] if elevation < 0 else seat.size[2] - seat.listener[2]
        offset = towards * min(distance, (room_m - _CLEARANCE_M) / (abs(towards[2]) + 1e-9))
        scene = seat._replace(source=seat.listener + offset @ seat.head_axes)
        angles = yaw(own, len(source) / SAMPLE_RATE)
        poses = draw_poses(own, angles, max(conditions.sway_mm, _LEAST_SWAY_MM) / 1000)
        recording = as_recorded(own, heard_while_turning(played, scene, between, poses), conditions)
        turn = Turn(elevation, turned="left" if angles[-1] > 0 else "right")
        yield SimulatedTurn(recording, source, turn, listener, scene, poses.track(offset))


def simulate_turn_tasks(
    listeners: dict[str, HrirSet],
    clips: Sequence[Path],
    conditions: Conditions,
    elevations_deg: Sequence[float],
    count: int,
    seed: int = 0,
    seconds: float | None = None,
) -> Iterator[tuple[str, SimulatedTurn]]:
    """Takes named "listener/take", the listeners taking turns."""
    names = list(listeners)
    for number in range(count):
        rng, name = np.random.default_rng([seed, number]), names[number % len(names)]
        source = drawn_source(rng.spawn(1)[0], clips, seconds or TURN_SECONDS)
        takes = simulate_turns(rng, listeners[name], source, elevations_deg, conditions)
        for place, take in enumerate(takes, 1):
            yield f"{task_name(number, name)}/turn{place}", take


def _draw_seat(rng: np.random.Generator, ranges: RoomRanges) -> tuple[Scene, float]:
    """A scene whose source is at ear level, and that source's distance."""
    size = np.append(rng.uniform(*ranges.floor_m, 2), rng.uniform(*ranges.height_m))
    absorption, height = rng.uniform(*ranges.absorption), rng.uniform(*_SEATED_HEIGHT_M)
    while True:
        head, source = rng.uniform(ranges.wall_margin_m, size[:2] - ranges.wall_margin_m, (2, 2))
        ahead, aside = source - head
        if _DISTANCE_M[0] < (distance := float(np.hypot(ahead, aside))) < _DISTANCE_M[1]:
            yaw = float(np.arctan2(aside, ahead))
            places = np.append(head, height), np.append(source, height)
            return Scene(size, absorption, places[0], yaw, places[1]), distance
