"""A head that sways in the simulated room.

Each path grows and shrinks by the ear's displacement along its own direction, so the direct sound
and the reflections move differently. The HRIRs stay as they are: the head turns by a degree or two.
"""

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.dsp.conventions import SAMPLE_RATE, SPEED_OF_SOUND
from hrtf_jax.dsp.directions import HEAD_RADIUS_M, even_sphere
from hrtf_jax.dsp.filtering import excerpt, hann
from hrtf_jax.io.sofa import HrirSet
from hrtf_jax.simulation.room import Images, response_to

POSE_HOP = 2048  # Samples between poses. The sound is cross-faded from each to the next.
_CORNER_HZ = 0.4  # Of the sway's spectrum.
_YAW_RAD_PER_M = np.radians(1) / 3e-3  # A degree of turning goes with 3 mm.
_OWN_PATHS = 12  # The strongest images move exactly; the others as the nearest of these directions.
_SHARED_PATHS = 36
_BINS_PER_PHASE = 16  # Over so few bins, a delay of a sample or two is one phase to within -50 dB.
_POSES_AT_ONCE = 64


def draw_sway(
    rng: np.random.Generator, sway_m: float, poses: int
) -> Float[np.ndarray, "2 poses 3"]:
    """Each ear's displacement. The head's has the RMS `sway_m` along each axis."""
    size = 2 * poses + 128  # The excerpt of a longer path, so that it does not end where it began.
    gain = 1 / np.sqrt(1 + (fft.rfftfreq(size, POSE_HOP / SAMPLE_RATE) / _CORNER_HZ) ** 8)
    paths = fft.irfft(fft.rfft(rng.standard_normal((4, size))) * gain)[:, :poses]
    paths -= paths.mean(-1, keepdims=True)
    paths *= sway_m / paths.std(-1, keepdims=True)
    forward = np.outer(HEAD_RADIUS_M * _YAW_RAD_PER_M * paths[3], (1, 0, 0))
    return np.stack([paths[:3].T - forward, paths[:3].T + forward])


def heard_in_motion(
    source: Float[np.ndarray, "s"],
    images: Images,
    listener: HrirSet,
    ears: Float[np.ndarray, "2 poses 3"],
) -> Float[np.ndarray, "2 t"]:
    """The recording from the first pose, at sample 0, to the last."""
    directions, responses = _paths(images, listener)
    lead = max(response.shape[-1] for response in responses) + POSE_HOP
    size = 2 * _BINS_PER_PHASE * fft.next_fast_len((lead + 3 * POSE_HOP) // _BINS_PER_PHASE // 2)
    spectra = np.stack([fft.rfft(one.astype(np.float32), size)[:, :-1] for one in responses], 1)
    spectra = spectra.reshape(2, len(responses), -1, _BINS_PER_PHASE).swapaxes(1, 2).copy()
    radians = 2 * np.pi * fft.rfftfreq(size)[:-1].reshape(-1, _BINS_PER_PHASE).mean(-1)
    advances = ears @ directions.T / SPEED_OF_SOUND * SAMPLE_RATE
    fade = hann(2 * POSE_HOP)
    recording = np.zeros((2, (ears.shape[1] + 1) * POSE_HOP), np.float32)
    for first in range(0, ears.shape[1], _POSES_AT_ONCE):
        some = advances[:, None, first : first + _POSES_AT_ONCE].astype(np.float32)
        phase = radians[:, None, None].astype(np.float32) * some
        moved = (np.cos(phase) + 1j * np.sin(phase)) @ spectra
        for pose, response in enumerate(np.moveaxis(moved, 2, 0), first):
            start = (pose - 1) * POSE_HOP - lead
            played = fft.rfft(excerpt(source, start, start + size))[:-1]
            heard = fft.irfft(response.reshape(2, -1) * played, size)[:, lead : lead + len(fade)]
            recording[:, pose * POSE_HOP : (pose + 2) * POSE_HOP] += heard * fade
    return recording[:, POSE_HOP:-POSE_HOP]


def _paths(
    images: Images, listener: HrirSet
) -> tuple[Float[np.ndarray, "paths 3"], list[Float[np.ndarray, "2 taps"]]]:
    """The images in groups that move as one: each group's direction and response."""
    towards = images.offsets / np.linalg.norm(images.offsets, axis=-1, keepdims=True)
    strongest, shared = np.argsort(-images.amplitudes)[:_OWN_PATHS], even_sphere(_SHARED_PATHS)
    group = (towards @ shared.T).argmax(-1)
    group[strongest] = _SHARED_PATHS + np.arange(len(strongest))
    used = np.unique(group)
    responses = [
        response_to(Images(*(field[group == one] for field in images)), listener) for one in used
    ]
    return np.vstack([shared, towards[strongest]])[used], responses
