"""A sitting is turns and tracked takes in one room, at several elevations, and a reference.

The loudspeaker is 1 to 1.8 m away, and beams as a 10 cm woofer and a 25 mm tweeter do. A listener
turns by 340 to 400° either way, and sways by at least 4 mm. A creaking chair and a rubbing cable
make about twelve noises, up to 10 dB over the take.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.conventions import HRIR_TAPS, LEAD_IN, SAMPLE_RATE
from hrtf_jax.dsp.directions import Tracked, Turn, to_vectors
from hrtf_jax.dsp.filtering import convolve
from hrtf_jax.dsp.resampling import resample
from hrtf_jax.equipment.sounds import EQUIPMENT_S, RATE, at_level, soft_noise
from hrtf_jax.io.tasks import REFERENCE
from hrtf_jax.simulation.habits import (
    ROUND_DEG,
    STEADY,
    Habits,
    Poses,
    draw_habits,
    draw_looks,
    draw_poses,
    draw_yaw,
)
from hrtf_jax.simulation.home import add_creaks, small_loudspeaker
from hrtf_jax.simulation.interpolation import Interpolator, interpolator_of
from hrtf_jax.simulation.motion import heard_while_turning
from hrtf_jax.simulation.room import Scene, binaural_response
from hrtf_jax.simulation.tasks import (
    ROOMS,
    Conditions,
    RoomRanges,
    SimulatedReference,
    SimulatedTurn,
    as_recorded,
    drawn_source,
    task_name,
)
from hrtf_jax.simulation.tracker import draw_tracker, logged

TURN_SECONDS, TRACKED_SECONDS = 30, 120
_SEATED_HEIGHT_M = (1.1, 1.3)
_DISTANCE_M = (1.0, 1.8)
_CLEARANCE_M = 0.4  # Of the loudspeaker, from the floor and the ceiling.
_LEAST_SWAY_MM = 4  # No one turns a chair more steadily than they sit.
_BARE_APART_M = 0.06
_NOISE_DB = -20


class Sitting(NamedTuple):
    """This is what one listener's takes have in common."""

    listener: HrirSet
    between: Interpolator
    seat: Scene  # With the loudspeaker at ear level.
    loudspeaker: Float[np.ndarray, "taps"]
    conditions: Conditions
    habits: Habits
    desk_m: float = 0.0  # The loudspeaker's middle over a desk, if there is one.

    def turn(
        self,
        rng: np.random.Generator,
        source: Float[np.ndarray, "s"],
        elevation_deg: float,
        yaw: Float[np.ndarray, "poses"] | None = None,
    ) -> SimulatedTurn:
        """Turn from facing the loudspeaker, and by default about once round, either way."""
        if yaw is None:
            degrees = rng.choice((-1, 1)) * rng.uniform(*ROUND_DEG)
            yaw = draw_yaw(rng, len(source) / SAMPLE_RATE, degrees, self.habits.pushes)
        turn = Turn(elevation_deg, turned="left" if yaw[-1] > 0 else "right")
        return self._take(rng, source, turn, draw_poses(rng, yaw, self._sway_m, self.habits))

    def tracked(
        self,
        rng: np.random.Generator,
        source: Float[np.ndarray, "s"],
        elevation_deg: float,
        poses: Poses | None = None,
    ) -> SimulatedTurn:
        """Wear a tracker, and by default look all around, from facing the loudspeaker."""
        poses = poses or draw_looks(rng, len(source) / SAMPLE_RATE, self._sway_m, self.habits)
        log = logged(rng, poses, draw_tracker(rng))
        return self._take(rng, source, Tracked(elevation_deg, log=log), poses)

    @property
    def _sway_m(self) -> float:
        return max(self.conditions.sway_mm, _LEAST_SWAY_MM) / 1000

    def _take(
        self, rng: np.random.Generator, source: Float[np.ndarray, "s"], stated: Turn, poses: Poses
    ) -> SimulatedTurn:
        seat, habits, towards = self.seat, self.habits, to_vectors((0, stated.elevation_deg))
        room_m = seat.listener[2] if towards[2] < 0 else seat.size[2] - seat.listener[2]
        distance = float(np.linalg.norm(seat.source - seat.listener))
        offset = towards * min(distance, (room_m - _CLEARANCE_M) / (abs(towards[2]) + 1e-9))
        scene = seat._replace(source=seat.listener + offset @ seat.head_axes)
        played = convolve(source, self.loudspeaker)
        heard = heard_while_turning(played, scene, self.between, poses, habits.beaming, self.desk_m)
        recording = as_recorded(rng, add_creaks(rng, heard, round(habits.noises)), self.conditions)
        return SimulatedTurn(recording, source, stated, self.listener, scene, poses.track(offset))

    def reference(self, rng: np.random.Generator) -> SimulatedReference:
        source = noise_of_record(EQUIPMENT_S)
        heard = without_a_head(self.seat, convolve(source, self.loudspeaker))
        return SimulatedReference(as_recorded(rng, heard, self.conditions), source, self.seat)


def draw_sitting(
    rng: np.random.Generator, listener: HrirSet, conditions: Conditions, habits: Habits = STEADY
) -> Sitting:
    room_rng, loudspeaker_rng = rng.spawn(2)
    loudspeaker = np.ones(1, np.float32)
    if conditions.small_loudspeaker:
        loudspeaker = small_loudspeaker(loudspeaker_rng)
    seat = _draw_seat(room_rng, ROOMS[conditions.room])
    return Sitting(listener, interpolator_of(listener), seat, loudspeaker, conditions, habits)


def simulate_turn_tasks(
    listeners: dict[str, HrirSet],
    clips: Sequence[Path],
    conditions: Conditions,
    elevations_deg: Sequence[float],
    count: int,
    seed: int = 0,
    seconds: float | None = None,
    habits: Habits | None = None,
    tracked_deg: Sequence[float] = (),
) -> Iterator[tuple[str, SimulatedTurn | SimulatedReference]]:
    """Yield takes named "listener/take". By default, each sitting draws its own habits."""
    names = list(listeners)
    for number in range(count):
        rng, name = np.random.default_rng([seed, number]), names[number % len(names)]
        source = turn_source(rng.spawn(1)[0], clips, seconds or TURN_SECONDS)
        sitting = draw_sitting(rng, listeners[name], conditions, habits or draw_habits(rng))
        folder = task_name(number, name)
        for place, elevation in enumerate(elevations_deg, 1):
            yield f"{folder}/turn{place}", sitting.turn(rng, source, elevation)
        yield f"{folder}/{REFERENCE}", sitting.reference(rng)
        for place, elevation in enumerate(tracked_deg, 1):
            source = turn_source(rng, clips, seconds or TRACKED_SECONDS)
            yield f"{folder}/tracked{place}", sitting.tracked(rng, source, elevation)


def turn_source(
    rng: np.random.Generator, clips: Sequence[Path], seconds: float
) -> Float[np.ndarray, "s"]:
    """Draw from the clips, or with none give the noise that `record` plays."""
    return drawn_source(rng, clips, seconds) if clips else noise_of_record(seconds)


def noise_of_record(seconds: float) -> Float[np.ndarray, "s"]:
    return resample(at_level(soft_noise(seconds), _NOISE_DB)[0], RATE, SAMPLE_RATE)


def without_a_head(scene: Scene, source: Float[np.ndarray, "s"]) -> Float[np.ndarray, "2 s"]:
    """Record at two bare microphones. The loudspeaker does not beam, which is the harder case."""
    impulse = np.eye(HRIR_TAPS)[[LEAD_IN, LEAD_IN]][None]
    bare = HrirSet(impulse, to_vectors([(0, 0)]), SAMPLE_RATE)
    places = scene.listener + _BARE_APART_M / 2 * np.outer((1, -1), scene.head_axes[1])
    responses = [binaural_response(scene._replace(listener=one), bare)[0] for one in places]
    return np.stack([convolve(source, one)[: len(source)] for one in responses]).astype(np.float32)


def _draw_seat(rng: np.random.Generator, ranges: RoomRanges) -> Scene:
    size = np.append(rng.uniform(*ranges.floor_m, 2), rng.uniform(*ranges.height_m))
    absorption, height = rng.uniform(*ranges.absorption), rng.uniform(*_SEATED_HEIGHT_M)
    while True:
        head, source = rng.uniform(ranges.wall_margin_m, size[:2] - ranges.wall_margin_m, (2, 2))
        ahead, aside = source - head
        if _DISTANCE_M[0] < np.hypot(ahead, aside) < _DISTANCE_M[1]:
            yaw = float(np.arctan2(aside, ahead))
            places = np.append(head, height), np.append(source, height)
            return Scene(size, absorption, places[0], yaw, places[1])
