"""A head that moves in the simulated room hears every path change, the late ones too.

Each path grows and shrinks along its own direction. In a turn its HRIR changes as well, while a
head that sways by a degree or two keeps its HRIRs. The estimator shares nothing with this.
"""

import functools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float
from scipy import fft

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.alignment import to_hrir
from hrtf_jax.dsp.conventions import HRIR_TAPS, LEAD_IN, SAMPLE_RATE, SPEED_OF_SOUND
from hrtf_jax.dsp.directions import even_sphere
from hrtf_jax.dsp.filtering import convolve, excerpt, frame_spectra, overlap_add
from hrtf_jax.simulation.habits import POSE_HOP, Poses
from hrtf_jax.simulation.home import off_axis_responses
from hrtf_jax.simulation.interpolation import Interpolator
from hrtf_jax.simulation.room import Images, Scene, images_of, off_axis_rad, response_to

# So many of the strongest images move exactly, and the others as the nearest of so many directions.
_SWAYING_PATHS, _TURNING_PATHS, _FAR_M = (12, 36), (8, 30), 1e4
_SIZE, _MARGIN = 2560, 128  # Of a frame's transform, and the samples by which it may come early.
_DELAY_STEPS = 32  # Per sample.
_BEAM_RAD = np.radians([0, 20, 40, 60, 90, 130, 180])  # An image has the colour of the nearest.
_DESK_AMPLITUDE = 0.7


class MovingPath(NamedTuple):
    response: Float[np.ndarray, "#2 taps"]  # The part that stays the same.
    delays: Float[np.ndarray, "2 poses"]  # In samples, beyond that response's.
    filters: Complex[np.ndarray, "2 poses f"] | None = None


def heard_while_swaying(
    source: Float[np.ndarray, "s"],
    images: Images,
    listener: HrirSet,
    ears: Float[np.ndarray, "2 poses 3"],
) -> Float[np.ndarray, "2 t"]:
    """Give the recording from the first of the `ears`' displacements to the last."""

    def path(point: Float[np.ndarray, "3"], members: Bool[np.ndarray, "images"]) -> MovingPath:
        response = response_to(Images(*(field[members] for field in images)), listener)
        nearer_m = ears @ point / np.linalg.norm(point)
        return MovingPath(response, -nearer_m / SPEED_OF_SOUND * SAMPLE_RATE)

    return _heard(source, (path(*group) for group in _groups(images, *_SWAYING_PATHS)))


def heard_while_turning(
    source: Float[np.ndarray, "s"],
    scene: Scene,
    listener: Interpolator,
    poses: Poses,
    beaming: float = 0.0,
    desk_m: float = 0.0,
) -> Float[np.ndarray, "2 t"]:
    """Give the recording from the first pose, at sample 0, to the last.

    With `desk_m`, the loudspeaker's middle is so far above a desk that reaches towards the head.
    """
    hrtf = listener.measured.hrtf
    spectra = fft.rfft(to_hrir(hrtf, np.zeros(len(hrtf))).astype(np.float32), _SIZE)
    ears = [np.ascontiguousarray(spectra[:, ear]).view(np.float32) for ear in (0, 1)]
    common_onset = float(np.median(listener.measured.onset))

    def path(point: Float[np.ndarray, "3"], response: Float[np.ndarray, "taps"]) -> MovingPath:
        offsets = poses.towards(point)
        distance, usual = np.linalg.norm(offsets, axis=-1), np.linalg.norm(point)
        weights = listener.weights(offsets / distance[:, None])
        longer = (distance - usual) / SPEED_OF_SOUND * SAMPLE_RATE
        delays = (weights @ listener.measured.onset).T - common_onset + longer
        nearer = weights * (usual / distance).astype(np.float32)[:, None]
        return MovingPath(
            response[None], delays, np.stack([nearer @ ear for ear in ears]).view("F")
        )

    return _heard(source, (path(*one) for one in _paths(scene, beaming, desk_m)), LEAD_IN)


def _heard(
    source: Float[np.ndarray, "s"], paths: Iterable[MovingPath], lead_in: int = 0
) -> Float[np.ndarray, "2 t"]:
    """Add up the paths, each frame as its pose has it. Their filters begin `lead_in` taps early."""
    whole, fine = (
        np.exp(-2j * np.pi * np.outer(delays, fft.rfftfreq(_SIZE))).astype(np.complex64)
        for delays in (
            np.arange(_SIZE - 2 * POSE_HOP - HRIR_TAPS),
            np.arange(0, 1, 1 / _DELAY_STEPS),
        )
    )
    delayed = (whole[:, None] * fine).reshape(-1, fine.shape[-1])
    heard = np.zeros((2, 1, 1), np.complex64)
    played = functools.cache(functools.partial(fft.rfft, source.astype(np.float32)))
    for response, delays, filters in paths:
        size = fft.next_fast_len(len(source) + (1 << response.shape[-1].bit_length()), True)
        length = (delays.shape[-1] - 1) * POSE_HOP
        arriving = fft.irfft(fft.rfft(response.astype(np.float32), size) * played(size), size)
        moved = delayed.take(np.rint((delays + _MARGIN) * _DELAY_STEPS).astype(int), 0, mode="clip")
        moved *= frame_spectra(
            excerpt(arriving, -POSE_HOP, length + POSE_HOP), 2 * POSE_HOP, POSE_HOP, _SIZE
        )
        heard = heard + (moved if filters is None else moved * filters)
    pieces = excerpt(fft.irfft(heard), 0, 3 * POSE_HOP)
    return overlap_add(pieces, POSE_HOP)[:, POSE_HOP + _MARGIN + lead_in :][:, :length]


def _groups(
    images: Images, own: int, shared: int
) -> Iterator[tuple[Float[np.ndarray, "3"], Bool[np.ndarray, "images"]]]:
    """Gather the images into groups that move as one, and give each group's place and members."""
    strongest, directions = np.argsort(-images.amplitudes)[:own], even_sphere(shared)
    group = (images.offsets @ directions.T).argmax(-1)
    group[strongest] = shared + np.arange(len(strongest))
    points = np.vstack([_FAR_M * directions, images.offsets[strongest]])
    return ((points[one], group == one) for one in np.unique(group))


def _paths(
    scene: Scene, beaming: float, desk_m: float
) -> list[tuple[Float[np.ndarray, "3"], Float[np.ndarray, "taps"]]]:
    """Give the images in groups that move as one: where each is, and its response with no head."""
    (offsets, amplitudes), leaving = images_of(scene), off_axis_rad(scene)
    if desk_m:
        direct = offsets[amplitudes.argmax()]
        below = direct - (0, 0, 2 * desk_m)
        distances = np.linalg.norm([direct, below], axis=-1)
        amplitudes = np.append(amplitudes, _DESK_AMPLITUDE / distances[1])
        leaving = np.append(leaving, np.arccos(direct @ (below * (1, 1, -1)) / distances.prod()))
        offsets = np.vstack([offsets, below])
    taps = np.rint(np.linalg.norm(offsets, axis=-1) / SPEED_OF_SOUND * SAMPLE_RATE).astype(int)
    beam = np.abs(leaving[:, None] - _BEAM_RAD).argmin(-1)
    colours = off_axis_responses(_BEAM_RAD, beaming)

    def response(members: np.ndarray) -> Float[np.ndarray, "taps"]:
        spikes = np.zeros((len(_BEAM_RAD), taps[members].max() + 1), np.float32)
        np.add.at(spikes, (beam[members], taps[members]), amplitudes[members])
        return convolve(spikes, colours).sum(0)

    groups = _groups(Images(offsets, amplitudes), *_TURNING_PATHS)
    return [(point, response(members)) for point, members in groups]
