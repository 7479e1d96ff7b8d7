"""A listener who turns on a chair in the simulated room.

Every path changes its HRIR and its length with the head, the late ones too. The estimator shares
nothing with this.
"""

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.dsp.alignment import to_hrir
from hrtf_jax.dsp.conventions import HRIR_TAPS, LEAD_IN, SAMPLE_RATE, SPEED_OF_SOUND
from hrtf_jax.dsp.directions import even_sphere
from hrtf_jax.dsp.filtering import convolve, excerpt, frame_spectra, overlap_add
from hrtf_jax.simulation.habits import POSE_HOP, Poses
from hrtf_jax.simulation.home import off_axis_responses
from hrtf_jax.simulation.interpolation import Interpolator
from hrtf_jax.simulation.room import Scene, images_of, off_axis_rad

_OWN_PATHS = 8  # The strongest images move exactly; the others as the nearest of these directions.
_SHARED_PATHS, _FAR_M = 30, 1e4
_SIZE, _MARGIN = 2560, 128  # Of a frame's transform, and the samples by which it may come early.
_DELAY_STEPS = 32  # Per sample.
_BEAM_RAD = np.radians([0, 20, 40, 60, 90, 130, 180])  # An image has the colour of the nearest.
_DESK_AMPLITUDE = 0.7


def heard_while_turning(
    source: Float[np.ndarray, "s"],
    scene: Scene,
    listener: Interpolator,
    poses: Poses,
    beaming: float = 0.0,
    desk_m: float = 0.0,
) -> Float[np.ndarray, "2 t"]:
    """The recording from the first pose, at sample 0, to the last.

    With `desk_m`, the loudspeaker's middle is so far above a desk that reaches towards the head.
    """
    length = (len(poses.yaw_rad) - 1) * POSE_HOP
    hrtf = listener.measured.hrtf
    spectra = fft.rfft(to_hrir(hrtf, np.zeros(len(hrtf))).astype(np.float32), _SIZE)
    ears = [np.ascontiguousarray(spectra[:, ear]).view(np.float32) for ear in (0, 1)]
    steps = np.arange((_SIZE - 2 * POSE_HOP - HRIR_TAPS) * _DELAY_STEPS)
    delayed = np.exp(-2j * np.pi * np.outer(steps / _DELAY_STEPS, fft.rfftfreq(_SIZE)), dtype="F")
    common_onset = float(np.median(listener.measured.onset))
    paths = _paths(scene, beaming, desk_m)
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


def _paths(
    scene: Scene, beaming: float, desk_m: float
) -> list[tuple[Float[np.ndarray, "3"], Float[np.ndarray, "taps"]]]:
    """The images in groups that move as one: where each is, and its response with no head."""
    (offsets, amplitudes), leaving = images_of(scene), off_axis_rad(scene)
    if desk_m:
        direct = offsets[amplitudes.argmax()]
        below = direct - (0, 0, 2 * desk_m)
        distances = np.linalg.norm([direct, below], axis=-1)
        amplitudes = np.append(amplitudes, _DESK_AMPLITUDE / distances[1])
        leaving = np.append(leaving, np.arccos(direct @ (below * (1, 1, -1)) / distances.prod()))
        offsets = np.vstack([offsets, below])
    strongest, shared = np.argsort(-amplitudes)[:_OWN_PATHS], even_sphere(_SHARED_PATHS)
    group = (offsets @ shared.T).argmax(-1)
    group[strongest] = _SHARED_PATHS + np.arange(_OWN_PATHS)
    points = np.vstack([_FAR_M * shared, offsets[strongest]])
    taps = np.rint(np.linalg.norm(offsets, axis=-1) / SPEED_OF_SOUND * SAMPLE_RATE).astype(int)
    beam = np.abs(leaving[:, None] - _BEAM_RAD).argmin(-1)
    colours = off_axis_responses(_BEAM_RAD, beaming)

    def response(members: np.ndarray) -> Float[np.ndarray, "taps"]:
        spikes = np.zeros((len(_BEAM_RAD), taps[members].max() + 1), np.float32)
        np.add.at(spikes, (beam[members], taps[members]), amplitudes[members])
        return convolve(spikes, colours).sum(0)

    return [(points[one], response(group == one)) for one in np.unique(group)]
