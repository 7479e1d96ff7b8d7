"""A listener who turns on a chair in the simulated room.

Every path changes its HRIR and its length with the head, the late ones too. The estimator shares
nothing with this.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.dsp.alignment import to_hrir
from hrtf_jax.dsp.conventions import HRIR_TAPS, LEAD_IN, SAMPLE_RATE, SPEED_OF_SOUND
from hrtf_jax.dsp.directions import Track, even_sphere, to_degrees
from hrtf_jax.dsp.filtering import excerpt, frame_spectra, overlap_add
from hrtf_jax.simulation.interpolation import Interpolator
from hrtf_jax.simulation.room import Scene, images_of

POSE_HOP = 1024  # Samples between poses. The sound is cross-faded from each to the next.
POSE_RATE = SAMPLE_RATE / POSE_HOP

_REST_S = (0.5, 2.0)  # Before the turn, and after it.
_MAX_STOPS, _STOP_SHARE = 2, (0.02, 0.07)  # Of the take.
_PACE_SPREAD, _PACE_S = 0.45, 0.8  # Of the pace's logarithm, and the time that it changes in.
_EASING_S = 0.2
_OFF_AXIS_M, _OFF_AXIS_BEARING_RAD = (0.02, 0.12), 0.7  # People lean forward more than sideways.
_SWAY_S, _WOBBLE_RAD = 0.5, np.radians(0.7)
_OWN_PATHS = 8  # The strongest images move exactly; the others as the nearest of these directions.
_SHARED_PATHS, _FAR_M = 30, 1e4
_SIZE, _MARGIN = 2560, 128  # Of a frame's transform, and the samples by which it may come early.
_DELAY_STEPS = 32  # Per sample.


class Poses(NamedTuple):
    """Of the head, every `POSE_HOP` samples, in the frame of a scene's listener."""

    yaw_rad: Float[np.ndarray, "poses"]  # Counter-clockwise.
    pitch_rad: Float[np.ndarray, "poses"]  # Down.
    place: Float[np.ndarray, "poses 3"]  # In metres.

    def towards(self, point: Float[np.ndarray, "3"]) -> Float[np.ndarray, "poses 3"]:
        """The point as the head sees it: ahead, left and up."""
        x, y, z = (point - self.place).T
        flat = (x + 1j * y) * np.exp(-1j * self.yaw_rad)
        upright = (flat.real + 1j * z) * np.exp(1j * self.pitch_rad)
        return np.stack([upright.real, flat.imag, upright.imag], -1)

    def track(self, point: Float[np.ndarray, "3"]) -> Track:
        azimuth, elevation = to_degrees(self.towards(point)).T
        return Track(np.arange(len(azimuth)) / POSE_RATE, np.unwrap(azimuth, period=360), elevation)


def draw_yaw(
    rng: np.random.Generator, seconds: float, degrees: float
) -> Float[np.ndarray, "poses"]:
    """A turn by so many degrees to the left, in radians, at an uneven pace and with stops."""
    time = np.arange(round(seconds * POSE_RATE) + 1) / POSE_RATE
    before, after = np.minimum(rng.uniform(*_REST_S, 2), seconds / 10)
    moving = (time > before) & (time < seconds - after)
    for _ in range(rng.integers(_MAX_STOPS + 1)):
        moving &= np.abs(time / seconds - rng.uniform(0.1, 0.9)) > rng.uniform(*_STOP_SHARE) / 2
    pace = _blurred(moving * np.exp(_PACE_SPREAD * _wander(rng, len(time), _PACE_S)), _EASING_S)
    return np.radians(degrees) * pace.cumsum() / pace.sum()


def draw_poses(rng: np.random.Generator, yaw: Float[np.ndarray, "poses"], sway_m: float) -> Poses:
    """The head off the chair's axis, swaying by `sway_m` RMS along each axis, and wobbling."""
    pitch, wobble, *sway = (_wander(rng, len(yaw), _SWAY_S) for _ in range(5))
    lean = rng.uniform(*_OFF_AXIS_M) * np.exp(1j * rng.normal(0, _OFF_AXIS_BEARING_RAD))
    flat = lean * (np.exp(1j * yaw) - 1)
    place = np.stack([flat.real, flat.imag, 0 * yaw], -1) + sway_m * np.transpose(sway)
    return Poses(yaw + _WOBBLE_RAD * wobble, _WOBBLE_RAD * pitch, place)


def heard_while_turning(
    source: Float[np.ndarray, "s"], scene: Scene, listener: Interpolator, poses: Poses
) -> Float[np.ndarray, "2 t"]:
    """The recording from the first pose, at sample 0, to the last."""
    length = (len(poses.yaw_rad) - 1) * POSE_HOP
    hrtf = listener.measured.hrtf
    spectra = fft.rfft(to_hrir(hrtf, np.zeros(len(hrtf))).astype(np.float32), _SIZE)
    ears = [np.ascontiguousarray(spectra[:, ear]).view(np.float32) for ear in (0, 1)]
    steps = np.arange((_SIZE - 2 * POSE_HOP - HRIR_TAPS) * _DELAY_STEPS)
    delayed = np.exp(-2j * np.pi * np.outer(steps / _DELAY_STEPS, fft.rfftfreq(_SIZE)), dtype="F")
    common_onset = float(np.median(listener.measured.onset))
    paths = _paths(scene)
    size = fft.next_fast_len(len(source) + max(len(response) for _, response in paths), True)
    played, heard = fft.rfft(source.astype(np.float32), size), np.zeros((2, 1, 1), np.complex64)
    for point, response in paths:
        arriving = fft.irfft(played * fft.rfft(response, size), size)
        frames = frame_spectra(
            excerpt(arriving, -POSE_HOP, length + POSE_HOP), 2 * POSE_HOP, POSE_HOP, _SIZE
        )
        offsets = poses.towards(point)
        distance, usual = np.linalg.norm(offsets, axis=-1), np.linalg.norm(point)
        weights = listener.weights(offsets / distance[:, None])
        longer = (distance - usual) / SPEED_OF_SOUND * SAMPLE_RATE
        delays = (weights @ listener.measured.onset).T - common_onset + longer + _MARGIN
        frames *= (usual / distance).astype(np.float32)[:, None]
        moved = delayed.take(np.rint(delays * _DELAY_STEPS).astype(int), 0, mode="clip")
        for ear, table in zip(moved, ears, strict=True):
            ear *= frames * (weights @ table).view(np.complex64)
        heard = heard + moved
    pieces = excerpt(fft.irfft(heard), 0, 3 * POSE_HOP)
    return overlap_add(pieces, POSE_HOP)[:, POSE_HOP + _MARGIN + LEAD_IN :][:, :length]


def _paths(scene: Scene) -> list[tuple[Float[np.ndarray, "3"], Float[np.ndarray, "taps"]]]:
    """The images in groups that move as one: where each is, and its response with no head."""
    offsets, amplitudes = images_of(scene)
    strongest, shared = np.argsort(-amplitudes)[:_OWN_PATHS], even_sphere(_SHARED_PATHS)
    group = (offsets @ shared.T).argmax(-1)
    group[strongest] = _SHARED_PATHS + np.arange(_OWN_PATHS)
    points = np.vstack([_FAR_M * shared, offsets[strongest]])
    taps = np.rint(np.linalg.norm(offsets, axis=-1) / SPEED_OF_SOUND * SAMPLE_RATE).astype(int)
    return [
        (points[one], np.bincount(taps[group == one], amplitudes[group == one]).astype(np.float32))
        for one in np.unique(group)
    ]


def _wander(rng: np.random.Generator, count: int, seconds: float) -> Float[np.ndarray, "count"]:
    """Noise of unit deviation that changes in about this time."""
    path = _blurred(rng.standard_normal(count), seconds)
    return (path - path.mean()) / path.std()


def _blurred(values: Float[np.ndarray, "poses"], seconds: float) -> Float[np.ndarray, "poses"]:
    size = 2 * len(values)
    gain = np.exp(-2 * (np.pi * seconds * fft.rfftfreq(size, 1 / POSE_RATE)) ** 2)
    return fft.irfft(fft.rfft(values, size) * gain)[: len(values)]
