"""A turn followed from its signals: the azimuth, then the delays, then the direct sound."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from hrtf_jax.dsp.directions import wrapped
from hrtf_jax.estimation.motion.segments import FINE, SEGMENT, SEGMENT_RATE, Segments, segments_of
from hrtf_jax.estimation.preparation.prepare import Prepared
from hrtf_jax.turns.delays import at_unit_gain, refined_delays
from hrtf_jax.turns.pooling import Sectors, sectors_of, window_to
from hrtf_jax.turns.ring import AZIMUTHS_DEG, STEP_DEG, Ring, along
from hrtf_jax.turns.search import STEP, rough_path

SECTORS = 96  # Every set of shares has so many rows, so that one compiled program serves.
# The device code compiles once for each of these lengths, which double from 33 s.
_SHORTEST, _MARGIN = 768, 48  # Segments.
# The rest were chosen, then checked on the validation listeners.
_START_DEG, _START_COST = 15.0, 60.0  # About the stated start, and in nats far from it.
_SIDE_COST = 30.0  # In nats per step.
_ROUGH_SMOOTHING = 1.2  # Steps.
_EVEN_S, _ABEAM_WEIGHT = 0.2, 0.002
_OWN_WIDTH = 3.0  # Sectors over which the listener's own response is taken.
_STRETCH_WIDTH, _STRETCH_WINDOW = 1.5, window_to(56)


class Followed(NamedTuple):
    """A turn at each segment. What is `padded` goes on past the last."""

    azimuth_deg: Float[np.ndarray, "segments"]  # Continuous, so it may pass 0 and 360.
    regret: Float[np.ndarray, "segments"]  # How much better another azimuth fits, in nats.
    delays: Float[np.ndarray, "2 padded"]  # In samples after `CENTRE_TAP`.
    gain: float  # Of the direct sound, between the prepared signals.
    stretches: Sectors  # The direct sound of overlapping stretches of time, at unit gain.
    shares: Float[np.ndarray, "sectors segments"]  # Of each segment in each stretch.

    def of_stretches(self, values: Float[np.ndarray, "segments"]) -> Float[np.ndarray, "sectors"]:
        return self.shares @ values / (self.shares.sum(-1) + 1e-9)


def padded_segments(task: Prepared) -> Segments:
    segments, length = segments_of(task, FINE), _SHORTEST
    while length < segments.weight.shape[1] + _MARGIN:
        length *= 2
    return jax.device_put(jax.tree.map(lambda one: _padded(one, (2, length, FINE.bands)), segments))


def follow(
    task: Prepared,
    segments: Segments,
    ring: Ring,
    ahead: Float[np.ndarray, "segments"] | None = None,
) -> Followed:
    """`ahead` takes the place of the stated start: 1 where the source is in front, -1 behind."""
    count = -(-len(task.source) // SEGMENT)
    known = np.zeros((segments.weight.shape[1] // STEP, len(AZIMUTHS_DEG)), np.float32)
    if ahead is None:
        away = wrapped(AZIMUTHS_DEG - task.direction.azimuth_deg) / _START_DEG
        known[0] = np.minimum(away**2 / 2, _START_COST)
    else:
        contrary = np.outer(ahead[::STEP], -np.cos(np.radians(AZIMUTHS_DEG)))
        known[: len(contrary)] = _SIDE_COST * np.maximum(contrary, 0)
    path = jax.device_get(rough_path(segments, ring.spectra, ring.itd, known))
    azimuth_deg, shared, regret = map(
        _per_segment, (STEP_DEG * path.place, path.delay, path.regret)
    )
    azimuth_deg[:count] = _evened(azimuth_deg[:count])
    progress = _progress(azimuth_deg[:count])
    delays, gain = refined_delays(
        segments,
        shared + path.size / 2 * np.outer((-1, 1), along(ring.itd, azimuth_deg)),
        along(ring.spectra, azimuth_deg).swapaxes(0, 1),
        padded_shares(_shares(progress, _OWN_WIDTH), segments),
    )
    shares = _shares(progress, _STRETCH_WIDTH)
    stretches, _ = sectors_of(
        at_unit_gain(segments, gain), delays, padded_shares(shares, segments), _STRETCH_WINDOW
    )
    found = (
        azimuth_deg[:count],
        regret[:count],
        np.asarray(delays),
        float(gain),
        jax.device_get(stretches),
    )
    return Followed(*found, shares)


def padded_shares(
    shares: Float[np.ndarray, "n segments"], segments: Segments
) -> Float[np.ndarray, "sectors padded"]:
    return _padded(shares, (SECTORS, segments.weight.shape[1]))


def _per_segment(values: Float[np.ndarray, "steps"]) -> Float[np.ndarray, "padded"]:
    smooth = ndimage.gaussian_filter1d(np.asarray(values, float), _ROUGH_SMOOTHING, mode="nearest")
    steps = np.arange(len(smooth))
    return np.interp((np.arange(STEP * len(steps)) + 0.5) / STEP - 0.5, steps, smooth)


def _evened(azimuth_deg: Float[np.ndarray, "segments"]) -> Float[np.ndarray, "segments"]:
    """At an even pace past the sides, where the ears say little and the search may hurry."""
    weight = np.cos(np.radians(azimuth_deg)) ** 4 + _ABEAM_WEIGHT
    bends = sparse.diags_array(
        [1.0, -2.0, 1.0], offsets=(0, 1, 2), shape=(len(weight) - 2, len(weight))
    )
    stiffness = (_EVEN_S * SEGMENT_RATE) ** 4 * bends.T @ bends
    return spsolve((sparse.diags_array(weight) + stiffness).tocsc(), weight * azimuth_deg)


def _progress(azimuth_deg: Float[np.ndarray, "segments"]) -> Float[np.ndarray, "segments"]:
    """From 0 to the last sector, by time and by the angle turned alike."""
    moved = np.abs(np.gradient(azimuth_deg))
    progress = np.cumsum(1 / len(moved) + moved / max(moved.sum(), 360))
    return (SECTORS - 1) * (progress - progress[0]) / (progress[-1] - progress[0])


def _shares(
    progress: Float[np.ndarray, "segments"], width: float
) -> Float[np.ndarray, "sectors segments"]:
    return np.maximum(1 - np.abs(progress - np.arange(SECTORS)[:, None]) / width, 0)


def _padded(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.pad(values, [(0, size - now) for size, now in zip(shape, values.shape, strict=True)])
