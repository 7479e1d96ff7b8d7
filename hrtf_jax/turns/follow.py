"""This follows a turn from its signals: a rough path, the delays along it, and the pose."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float
from scipy import ndimage

from hrtf_jax.dsp.directions import Direction, wrapped
from hrtf_jax.estimation.delay.segments import FINE, SEGMENT, Segments
from hrtf_jax.estimation.preparation.prepare import Prepared
from hrtf_jax.prior.population import Population
from hrtf_jax.programs import OnDevices, storable
from hrtf_jax.turns.cues import itd_cues, level_cues
from hrtf_jax.turns.delays import Refined, at_unit_gain, refined_delays
from hrtf_jax.turns.pooling import Sectors, sectors_of, window_to
from hrtf_jax.turns.pose import Pose, fit_pose, likeliest_elevation
from hrtf_jax.turns.ring import AZIMUTHS_DEG, STEP_DEG, Ring, along, ring_at
from hrtf_jax.turns.search import STEP, Path, rough_path

# Along a path: the delays, the direct sound of its stretches, and each segment's share in those.
Heard = tuple[Refined, Sectors, Float[np.ndarray, "sectors segments"]]

SECTORS = 96  # Every set of shares has so many rows, so that one compiled program serves.
# The device code compiles once for each of these lengths, which double from 33 s.
_SHORTEST, _MARGIN = 768, 48  # Segments.
# The rest were chosen, then checked on the validation listeners.
_START_DEG, _START_COST = 15.0, 60.0  # About the stated start, and in nats far from it.
_SIDE_COST = 30.0  # In nats per step.
_BASS = slice(5, 18)  # Of the fine bands: 200 to 800 Hz.
_ROUGH_SMOOTHING = 1.2  # Steps.
_OWN_WIDTH = 3.0  # Sectors over which the listener's own response is taken.
_STRETCH_WIDTH, _STRETCH_WINDOW = 1.5, window_to(56)
storable(Path, Refined, Sectors)


class Followed(NamedTuple):
    """This is a turn at each segment. What is `padded` goes on past the last."""

    pose: Pose
    ring: Ring  # At that pose.
    regret: Float[np.ndarray, "segments"]  # How much better another azimuth fits, in nats.
    delays: Float[np.ndarray, "2 padded"]  # In samples after `CENTRE_TAP`.
    gain: float  # Of the direct sound, between the prepared signals.
    stretches: Sectors  # The direct sound of overlapping stretches of time, at unit gain.
    shares: Float[np.ndarray, "sectors segments"]  # Of each segment in each stretch.

    def of_stretches(self, values: Float[np.ndarray, "segments"]) -> Float[np.ndarray, "sectors"]:
        return self.shares @ values / (self.shares.sum(-1) + 1e-9)


def padded_segments(task: Prepared) -> Segments:
    segments, length = task.segments(FINE), _SHORTEST
    while length < segments.weight.shape[1] + _MARGIN:
        length *= 2
    return jax.tree.map(lambda one: _padded(one, (2, length, FINE.bands)), segments)


def follow(
    task: Prepared,
    segments: Segments,
    population: Population,
    on_devices: OnDevices,
    ahead: Float[np.ndarray, "segments"] | None = None,
) -> Followed:
    """`ahead` takes the place of the stated start: 1 where the source is in front, -1 behind."""
    count, ring = -(-len(task.source) // SEGMENT), ring_at(population, task.direction.elevation_deg)
    known = np.zeros((segments.weight.shape[1] // STEP, len(AZIMUTHS_DEG)), np.float32)
    if ahead is None:
        away = wrapped(AZIMUTHS_DEG - task.direction.azimuth_deg) / _START_DEG
        known[0] = np.minimum(away**2 / 2, _START_COST)
    else:
        contrary = np.outer(ahead[::STEP], -np.cos(np.radians(AZIMUTHS_DEG)))
        known[: len(contrary)] = _SIDE_COST * np.maximum(contrary, 0)
    (path,) = on_devices(rough_path, [(segments, ring.spectra, ring.itd, known)])
    azimuth_deg, shared, regret = (
        _per_segment(np.asarray(one)) for one in (STEP_DEG * path.place, path.delay, path.regret)
    )
    rough = shared + path.size / 2 * np.outer((-1, 1), along(ring.itd, azimuth_deg))
    first = _along(segments, ring, azimuth_deg[:count], rough, on_devices)
    pose = _pose_of(population, first, azimuth_deg[:count], task.direction)
    ring = ring_at(population, pose.elevation_deg, pose.pitch_deg)
    refined, stretches, shares = _along(
        segments, ring, pose.azimuth_deg, np.asarray(first[0].delays), on_devices
    )
    delays, gain = np.asarray(refined.delays), float(refined.gain)
    return Followed(pose, ring, regret[:count], delays, gain, stretches, shares)


def _pose_of(
    population: Population,
    heard: Heard,
    rough_deg: Float[np.ndarray, "segments"],
    stated: Direction,
) -> Pose:
    refined, stretches, shares = heard
    levels = level_cues(population, stretches, shares, stated.elevation_deg)
    elevation_deg, nats = likeliest_elevation(levels, rough_deg, stated.elevation_deg)
    if elevation_deg != stated.elevation_deg:
        levels = level_cues(population, stretches, shares, elevation_deg)
    delays, precision = np.array([refined.unsmoothed, refined.precision])[..., : len(rough_deg)]
    cues = itd_cues(population, delays, precision, elevation_deg), levels
    return fit_pose(cues, rough_deg, elevation_deg, stated.azimuth_deg)._replace(
        elsewhere_nats=nats
    )


def balanced(segments: Segments) -> Segments:
    """Make the bass equally loud in both ears, so that unequal gains cannot pass for a shadow."""
    left, right = np.asarray(segments.weight)[..., _BASS].sum(-1)
    heard = (left > 0) & (right > 0)
    apart = np.median(left[heard] / right[heard]) ** 0.25 if heard.any() else 1
    return at_unit_gain(segments, np.array([1 / apart, apart], np.float32)[:, None, None])


def _along(
    segments: Segments,
    ring: Ring,
    azimuth_deg: Float[np.ndarray, "segments"],
    rough: Float[np.ndarray, "2 padded"],
    on_devices: OnDevices,
) -> Heard:
    progress = _progress(azimuth_deg)
    padded_deg = np.pad(azimuth_deg, (0, rough.shape[-1] - len(azimuth_deg)), "edge")
    shares = _shares(progress, _STRETCH_WIDTH)
    own, stretches = (
        padded_shares(one, segments) for one in (_shares(progress, _OWN_WIDTH), shares)
    )
    call = segments, rough, ring.spectra, padded_deg, own, stretches
    return *on_devices(heard_along, [call])[0], shares


def heard_along(
    segments: Segments,
    rough: Float[Array, "2 padded"],
    spectra: Complex[Array, "azimuths 2 fine"],
    azimuth_deg: Float[Array, "padded"],
    own_shares: Float[Array, "sectors padded"],
    shares: Float[Array, "sectors padded"],
) -> tuple[Refined, Sectors]:
    """Give the delays along a path, and the direct sound of its stretches. It is pure."""
    refined = refined_delays(
        segments, rough, along(spectra, azimuth_deg).swapaxes(0, 1), own_shares
    )
    unit = at_unit_gain(segments, refined.gain)
    return refined, sectors_of(unit, refined.delays, shares, jnp.asarray(_STRETCH_WINDOW))[0]


def padded_shares(
    shares: Float[np.ndarray, "n segments"], segments: Segments
) -> Float[np.ndarray, "sectors padded"]:
    return _padded(shares, (SECTORS, segments.weight.shape[1]))


def _per_segment(values: Float[np.ndarray, "steps"]) -> Float[np.ndarray, "padded"]:
    smooth = ndimage.gaussian_filter1d(np.asarray(values, float), _ROUGH_SMOOTHING, mode="nearest")
    steps = np.arange(len(smooth))
    return np.interp((np.arange(STEP * len(steps)) + 0.5) / STEP - 0.5, steps, smooth)


def _progress(azimuth_deg: Float[np.ndarray, "segments"]) -> Float[np.ndarray, "segments"]:
    """Count from 0 to the last sector, by time and by the angle turned alike."""
    moved = np.abs(np.gradient(azimuth_deg))
    progress = np.cumsum(1 / len(moved) + moved / max(moved.sum(), 360))
    return (SECTORS - 1) * (progress - progress[0]) / (progress[-1] - progress[0])


def _shares(
    progress: Float[np.ndarray, "segments"], width: float
) -> Float[np.ndarray, "sectors segments"]:
    return np.maximum(1 - np.abs(progress - np.arange(SECTORS)[:, None]) / width, 0)


def _padded(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.pad(values, [(0, size - now) for size, now in zip(shape, values.shape, strict=True)])
