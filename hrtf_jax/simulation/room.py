"""This simulates a shoebox room by image sources. The estimators share nothing with it."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import fft, sparse

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.conventions import SPEED_OF_SOUND

REFLECTION_ORDER = 20
_BLOCK = 64  # Images that arrive in one block of samples are summed as spectra.
_GUARD = 32  # Room on each side of an HRIR for the ringing of a fractional delay.
_DELAY_STEPS = 128  # Per sample.


class Scene(NamedTuple):
    """A scene is in metres from a corner of the floor. At zero yaw the listener faces along x."""

    size: Float[np.ndarray, "3"]
    absorption: float  # Of energy, the same on every surface.
    listener: Float[np.ndarray, "3"]
    yaw_rad: float
    source: Float[np.ndarray, "3"]

    @property
    def head_axes(self) -> Float[np.ndarray, "3 3"]:
        """Give the rows ahead, left and up."""
        cos, sin = np.cos(self.yaw_rad), np.sin(self.yaw_rad)
        return np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])


class Images(NamedTuple):
    """These are the source and its mirror images, as the listener hears them."""

    offsets: Float[np.ndarray, "images 3"]  # In metres: ahead, left and up.
    amplitudes: Float[np.ndarray, "images"]


def images_of(scene: Scene, order: int = REFLECTION_ORDER) -> Images:
    cells = _image_cells(order)
    source, size = scene.source, scene.size
    images = cells * size + np.where(cells % 2, size - source, source)
    offsets = (images - scene.listener) @ scene.head_axes.T
    reflected = (1 - scene.absorption) ** (np.abs(cells).sum(-1) / 2)
    return Images(offsets, reflected / np.linalg.norm(offsets, axis=-1))


def mirror_signs(order: int) -> Int[np.ndarray, "images 3"]:
    """Tell for each of the room's axes whether an image moves with the source or against it."""
    return np.where(_image_cells(order) % 2, -1, 1)


def off_axis_rad(scene: Scene) -> Float[np.ndarray, "images"]:
    """Give the angle at which each image's sound left a loudspeaker aimed at the listener."""
    rays = images_of(scene).offsets @ scene.head_axes * mirror_signs(REFLECTION_ORDER)
    aim = scene.source - scene.listener
    cosines = rays @ aim / np.linalg.norm(rays, axis=-1) / np.linalg.norm(aim)
    return np.arccos(cosines.clip(-1, 1))


def binaural_response(
    scene: Scene, listener: HrirSet, order: int = REFLECTION_ORDER
) -> Float[np.ndarray, "2 taps"]:
    return response_to(images_of(scene, order), listener)


def response_to(images: Images, listener: HrirSet) -> Float[np.ndarray, "2 taps"]:
    """Add up the images, delayed, attenuated and filtered by the nearest HRIR."""
    offsets, amplitude = images
    distance = np.linalg.norm(offsets, axis=-1)
    nearest = (offsets.astype(np.float32) @ listener.directions.T.astype(np.float32)).argmax(-1)
    steps = np.rint(distance / SPEED_OF_SOUND * listener.sample_rate * _DELAY_STEPS).astype(int)
    block, within = np.divmod(steps, _BLOCK * _DELAY_STEPS)

    parts = -(-(listener.hrirs.shape[-1] + 2 * _GUARD) // _BLOCK) + 1
    length = parts * _BLOCK
    used, nearest = np.unique(nearest, return_inverse=True)
    spectra = fft.rfft(listener.hrirs[used].astype(np.float32), length)[nearest]
    spectra *= _delays(length)[within, None]
    by_block = sparse.csr_array((amplitude.astype(np.float32), (block, np.arange(len(block)))))
    summed = (by_block @ spectra.reshape(len(block), -1).view(np.float32)).view(np.complex64)
    pieces = fft.irfft(summed.reshape(len(summed), 2, -1)).reshape(-1, 2, parts, _BLOCK)
    response = np.zeros((len(pieces) + parts, 2, _BLOCK))
    for part in range(parts):
        response[part : part + len(pieces)] += pieces[:, :, part]
    return response.swapaxes(0, 1).reshape(2, -1)[:, _GUARD:]


@functools.cache
def _image_cells(order: int) -> Int[np.ndarray, "images 3"]:
    """Give the mirrored copies of the room, each as its number of reflections along each axis."""
    cells = np.indices((2 * order + 1,) * 3).reshape(3, -1).T - order
    return cells[np.abs(cells).sum(-1) <= order]


@functools.cache
def _delays(length: int) -> np.ndarray:
    delay = _GUARD + np.arange(_BLOCK * _DELAY_STEPS) / _DELAY_STEPS
    return np.exp(-2j * np.pi * np.outer(delay, fft.rfftfreq(length))).astype(np.complex64)
