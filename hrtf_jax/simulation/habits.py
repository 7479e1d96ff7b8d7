"""People sway, turn on a chair and look around, each in their way. This draws the head's poses.

Typically, the feet push in bursts of 25 to 60° that last 1 to 2 s. The head starts 2° askew, nods
by 3° and slouches by 6°. It is 12 cm off the chair's axis, and the chair rolls by 3 cm.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft
from scipy.spatial.transform import Rotation

from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.directions import HEAD_RADIUS_M, Track, to_degrees
from hrtf_jax.dsp.filtering import interpolated, ramp

POSE_HOP = 1024  # Samples between poses. The sound is cross-faded from each to the next.
POSE_RATE = SAMPLE_RATE / POSE_HOP
ROUND_DEG = (340, 400)  # By which people turn when they mean to go once round.

_LARGEST = 1.5  # Of a habit that is drawn, over the typical one.
_REST_S = (0.5, 2.0)  # Before the turn, and after it.
_MAX_STOPS, _STOP_SHARE = 2, (0.02, 0.07)  # Of the take.
_PACE_SPREAD, _PACE_S = 0.45, 0.8  # Of the pace's logarithm, and the time that it changes in.
_EASING_S = 0.2
_PUSH_DEG, _PUSH_S, _MOST_PUSHING = (25, 60), (1.0, 2.0), 0.85  # The last is a share of the take.
_OFF_AXIS_BEARING_RAD = 0.7  # People lean forward more than sideways.
_SWAY_S, _NOD_S, _ROLL_S, _WOBBLE_DEG = 0.5, 0.6, 1.2, 0.7
_SWAY_HZ = 0.4  # The corner of the spectrum of a still head's sway.
_YAW_RAD_PER_M = np.radians(1) / 3e-3  # A degree of turning goes with 3 mm of that.
_ROUND_S = 40  # Of one who looks around.
_LOOK_S, _LEAST_LOOK = (2.0, 4.5), 0.4  # From one side to the other; of the furthest look.
_NECK_M, _NECK_DEG, _NECK_S = np.array([0.03, 0, 0.12]), 10, 1.0  # From its pivot to the head.
_SETTLING_S = (1.0, 4.0)  # Over which an upright head takes up its habits.


class Habits(NamedTuple):
    """These are the habits of one sitting. By default there are none."""

    pushes: float = 0.0  # The share of the turn that the feet make in bursts. Over 1, quicker ones.
    askew_deg: float = 0.0  # RMS, of the head from the loudspeaker at the start.
    nod_deg: float = 0.0  # RMS.
    slouch_deg: float = 0.0  # By which the head is lowered throughout.
    off_axis_m: float = 0.0  # Of the head, from the chair's axis.
    roll_m: float = 0.0  # RMS, of the chair over the floor.
    noises: float = 0.0  # In a take: creaks of the chair, and a cable that rubs in one ear.
    beaming: float = 0.0  # The loudspeaker's size. At 1 its drivers are 10 cm and 25 mm wide.

    def times(self, sizes: Float[np.ndarray, "habits"] | float) -> "Habits":
        return Habits(*np.multiply(self, sizes).tolist())


TYPICAL = Habits(1, 2, 3, 6, 0.12, 0.03, 12, 1)
STEADY = Habits(off_axis_m=0.07)


class Poses(NamedTuple):
    """These are the head's poses, every `POSE_HOP` samples, in the frame of a scene's listener."""

    yaw_rad: Float[np.ndarray, "poses"]  # Counter-clockwise.
    pitch_rad: Float[np.ndarray, "poses"]  # Down.
    place: Float[np.ndarray, "poses 3"]  # In metres.
    roll_rad: Float[np.ndarray, "poses"] | float = 0.0  # Towards the right shoulder.

    @property
    def rotations(self) -> Rotation:
        """Give those from the head's frame to the scene's."""
        angles = np.broadcast_arrays(self.yaw_rad, self.pitch_rad, self.roll_rad)
        return Rotation.from_euler("ZYX", np.transpose(angles))

    def towards(self, point: Float[np.ndarray, "3"]) -> Float[np.ndarray, "poses 3"]:
        """Give the point as the head sees it: ahead, left and up."""
        return self.rotations.apply(point - self.place, inverse=True)

    def track(self, point: Float[np.ndarray, "3"]) -> Track:
        azimuth, elevation = to_degrees(self.towards(point)).T
        return Track(np.arange(len(azimuth)) / POSE_RATE, np.unwrap(azimuth, period=360), elevation)


def draw_habits(rng: np.random.Generator) -> Habits:
    """Draw each at a size of its own, from none to more than is typical."""
    return TYPICAL.times(rng.uniform(0, _LARGEST, len(TYPICAL)))


def draw_yaw(
    rng: np.random.Generator, seconds: float, degrees: float, pushes: float = 0.0
) -> Float[np.ndarray, "poses"]:
    """Draw a turn by so many degrees to the left, in radians, at an uneven pace and with stops."""
    time = np.arange(round(seconds * POSE_RATE) + 1) / POSE_RATE
    before, after = np.minimum(rng.uniform(*_REST_S, 2), seconds / 10)
    moving = (time > before) & (time < seconds - after)
    for _ in range(rng.integers(_MAX_STOPS + 1)):
        moving &= np.abs(time / seconds - rng.uniform(0.1, 0.9)) > rng.uniform(*_STOP_SHARE) / 2
    pace = _blurred(moving * np.exp(_PACE_SPREAD * _wander(rng, len(time), _PACE_S)), _EASING_S)
    done = pace.cumsum() / pace.sum()
    if pushes:
        pushed = _in_pushes(rng, time - before, seconds - before - after, degrees, max(pushes, 1))
        done += min(pushes, 1) * (pushed - done)
    return np.radians(degrees) * done


def draw_poses(
    rng: np.random.Generator, yaw: Float[np.ndarray, "poses"], sway_m: float, habits: Habits
) -> Poses:
    """Draw the poses of a turn, in which the head also sways by `sway_m` RMS, and wobbles."""
    pitch, wobble, *sway = (_wander(rng, len(yaw), _SWAY_S) for _ in range(5))
    nod, *roll = (_wander(rng, len(yaw), seconds) for seconds in (_NOD_S, _ROLL_S, _ROLL_S))
    lean = habits.off_axis_m * np.exp(1j * rng.normal(0, _OFF_AXIS_BEARING_RAD))
    rolled = habits.roll_m / np.sqrt(2) * (roll[0] + 1j * roll[1])
    flat = lean * (np.exp(1j * yaw) - 1) + rolled - rolled[0]
    return Poses(
        yaw + np.radians(_WOBBLE_DEG * wobble + rng.normal(0, habits.askew_deg)),
        np.radians(_WOBBLE_DEG * pitch + habits.nod_deg * nod + habits.slouch_deg),
        np.stack([flat.real, flat.imag, 0 * yaw], -1) + sway_m * np.transpose(sway),
    )


def draw_looks(
    rng: np.random.Generator,
    seconds: float,
    sway_m: float,
    habits: Habits,
    reach_deg: tuple[float, float] = (50, 35),
) -> Poses:
    """Draw rounds on the chair, each back the other way, with pitch and roll of up to `reach_deg`.

    The head starts upright, though askew about every axis, and it travels as it turns on the neck.
    """
    rounds, way = max(round(seconds / _ROUND_S), 1), rng.choice((-1, 1))
    each = [
        draw_yaw(rng, seconds / rounds, way * (-1) ** n * rng.uniform(*ROUND_DEG), habits.pushes)
        for n in range(rounds)
    ]
    time = np.arange(round(seconds * POSE_RATE) + 1) / POSE_RATE
    yaw = np.concatenate([np.diff(one, prepend=0) for one in each]).cumsum()
    chair = draw_poses(rng, np.pad(yaw, (0, rounds), "edge")[: len(time)], sway_m, habits)
    begun = ramp(time, *_SETTLING_S)
    pitch, roll = (np.radians(reach) * _to_and_fro(rng, time) for reach in reach_deg)
    askew = np.radians(rng.normal(0, habits.askew_deg, 2))
    poses = Poses(
        chair.yaw_rad + begun * np.radians(_NECK_DEG) * _wander(rng, len(time), _NECK_S),
        askew[0] + begun * (pitch + chair.pitch_rad),
        chair.place,
        askew[1] + begun * roll,
    )
    return poses._replace(place=chair.place + poses.rotations.apply(_NECK_M) - _NECK_M)


def draw_sway(
    rng: np.random.Generator, sway_m: float, samples: int
) -> Float[np.ndarray, "2 poses 3"]:
    """Draw each ear's displacement in a still take. The head's RMS is `sway_m` on each axis."""
    count = samples // (2 * POSE_HOP) + 2  # At every other pose.
    size = 2 * count + 128  # The excerpt of a longer path, so that it does not end where it began.
    gain = 1 / np.sqrt(1 + (fft.rfftfreq(size, 2 / POSE_RATE) / _SWAY_HZ) ** 8)
    paths = fft.irfft(fft.rfft(rng.standard_normal((4, size))) * gain)[:, :count]
    paths -= paths.mean(-1, keepdims=True)
    paths = interpolated(
        paths * sway_m / paths.std(-1, keepdims=True), np.arange(2 * count - 1) / 2
    )
    forward = np.outer(HEAD_RADIUS_M * _YAW_RAD_PER_M * paths[3], (1, 0, 0))
    return np.stack([paths[:3].T - forward, paths[:3].T + forward])


def _in_pushes(
    rng: np.random.Generator,
    time: Float[np.ndarray, "poses"],
    seconds: float,
    degrees: float,
    haste: float,
) -> Float[np.ndarray, "poses"]:
    """Give the share of the turn that is done by each time. It moves from 0 to `seconds`."""
    count = max(round(abs(degrees) / np.mean(_PUSH_DEG)), 2)
    sizes, lengths = rng.uniform(*_PUSH_DEG, count), rng.uniform(*_PUSH_S, count) / haste
    lengths *= min(_MOST_PUSHING * seconds / lengths.sum(), 1)
    rests = (seconds - lengths.sum()) * rng.dirichlet(np.full(count - 1, 3))
    starts = np.append(0, np.cumsum(lengths[:-1] + rests))
    through = np.clip((time[:, None] - starts) / lengths, 0, 1)
    return np.sin(np.pi / 2 * through) ** 2 @ sizes / sizes.sum()


def _to_and_fro(
    rng: np.random.Generator, time: Float[np.ndarray, "poses"]
) -> Float[np.ndarray, "poses"]:
    """Draw swings from side to side, within -1 and 1, of uneven length and size."""
    count = int(time[-1] / _LOOK_S[0]) + 2
    ends = (-1) ** (np.arange(count + 1) + rng.integers(2)) * rng.uniform(_LEAST_LOOK, 1, count + 1)
    done = np.interp(time, np.append(0, rng.uniform(*_LOOK_S, count).cumsum()), range(count + 1))
    whole, part = np.divmod(done, 1)
    return np.interp(whole + np.sin(np.pi / 2 * part) ** 2, range(count + 1), ends)


def _wander(rng: np.random.Generator, count: int, seconds: float) -> Float[np.ndarray, "count"]:
    """Draw noise of unit deviation that changes in about this time."""
    path = _blurred(rng.standard_normal(count), seconds)
    return (path - path.mean()) / path.std()


def _blurred(values: Float[np.ndarray, "poses"], seconds: float) -> Float[np.ndarray, "poses"]:
    size = 2 * len(values)
    gain = np.exp(-2 * (np.pi * seconds * fft.rfftfreq(size, 1 / POSE_RATE)) ** 2)
    return fft.irfft(fft.rfft(values, size) * gain)[: len(values)]
