"""This is a measured set between its directions: the truth of a listener who turns."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import fft, sparse, spatial
from scipy.sparse.linalg import spsolve

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.alignment import Aligned, align, delay_phasor, peak_position
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.errors import InputError

_JITTER = 1e-3  # Radians. On an exact grid, two triangles share each plane.
_LEAST_HEIGHT = 0.02  # Of each triangle's plane over the centre.
_EDGE_HZ, _EDGE_SHARE, _EDGE_STEPS = (8_000, 1_000), 0.4, 8  # Where a response begins.
_REACH, _TO_EDGE = 3, 0.02  # Samples by which neighbours may be moved; the pull back to that place.


class Interpolator(NamedTuple):
    """It is linear within triangles of directions, in the aligned HRTF and in its delay."""

    measured: Aligned
    corners: Int[np.ndarray, "triangles 3"]
    inverses: Float[np.ndarray, "triangles 3 3"]  # From a direction to its corners' weights.

    def weights(self, directions: Float[np.ndarray, "n 3"]) -> sparse.csr_array:
        """Give the weights of the measured directions, in a row for each of these."""
        # A ray leaves the hull through the plane that it meets first.
        triangle = (directions @ self.inverses.sum(1).T).argmax(-1)
        weights = np.matvec(self.inverses[triangle], directions).astype(np.float32)
        weights /= weights.sum(-1, keepdims=True)
        entries = weights.ravel(), self.corners[triangle].ravel(), 3 * np.arange(len(weights) + 1)
        return sparse.csr_array(entries, (len(weights), len(self.measured.onset)))

    def at(self, directions: Float[np.ndarray, "n 3"]) -> Aligned:
        weights, (hrtf, onset) = self.weights(directions), self.measured
        return Aligned(np.stack([weights @ hrtf[:, ear] for ear in (0, 1)], 1), weights @ onset)


def interpolator_of(listener: HrirSet) -> Interpolator:
    points = listener.directions + np.random.default_rng(0).normal(
        0, _JITTER, listener.directions.shape
    )
    points /= np.linalg.norm(points, axis=-1, keepdims=True)
    hull = spatial.ConvexHull(points) if len(points) > 3 else None
    if hull is None or hull.equations[:, -1].max() > -_LEAST_HEIGHT:
        raise InputError(
            "The HRTF set does not surround the head, as a turn needs. Use one with directions "
            "all round, above and below."
        )
    inverses = np.linalg.inv(points[hull.simplices].mT)
    return Interpolator(_aligned_alike(listener.hrirs, hull.simplices), hull.simplices, inverses)


def _aligned_alike(
    hrirs: Float[np.ndarray, "n 2 taps"], corners: Int[np.ndarray, "triangles 3"]
) -> Aligned:
    """Align so that neighbours match. The usual way can jump between paths, which then cancel."""
    hrtf, onset = align(hrirs)
    size = 2 * hrirs.shape[-1]
    hz = fft.rfftfreq(size, 1 / SAMPLE_RATE)
    low = fft.rfft(hrirs, size) * ramp(hz, *_EDGE_HZ)
    level = np.abs(fft.irfft(low, _EDGE_STEPS * size))[..., : _EDGE_STEPS * size // 2]
    edge = np.argmax(level > _EDGE_SHARE * level.max(-1, keepdims=True), -1) / _EDGE_STEPS
    radians, lags = 2 * np.pi * hz / SAMPLE_RATE, np.arange(-_REACH, _REACH + 1)
    low = low * np.exp(1j * radians * edge[..., None]) / np.linalg.norm(low, axis=-1, keepdims=True)
    one, other = corners.ravel(), np.roll(corners, 1, -1).ravel()
    likeness = ((low[one] * low[other].conj()) @ np.exp(1j * np.outer(radians, lags))).real
    later = peak_position(likeness).clip(0, 2 * _REACH) - _REACH
    every = sparse.eye_array(len(hrirs), format="csr")
    between = every[one] - every[other]
    for ear, weight in enumerate(likeness.max(-1).T ** 4):
        weighted = between.T * weight
        edge[:, ear] += spsolve(weighted @ between + _TO_EDGE * every, weighted @ later[:, ear])
    edge += np.median(onset - edge)
    return Aligned(hrtf * delay_phasor(onset - edge), edge)
