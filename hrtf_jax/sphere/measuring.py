"""This makes up measurements of a known head, of every kind that completes a sphere."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from hrtf_jax.dsp.conventions import BINS, FREQUENCIES_HZ
from hrtf_jax.dsp.directions import angles_deg, ring, tilted
from hrtf_jax.sphere.magnitudes import ANECHOIC_DB, MAX_TAKES, MeasuredLevels

# A function from directions to levels in dB and ITDs in samples.
Truth = Callable[
    [Float[np.ndarray, "n 3"]], tuple[Float[np.ndarray, "n 2 bins"], Float[np.ndarray, "n"]]
]

# The sizes of all errors follow those of simulated turns of the validation listeners.
_UNCERTAINTY_DB = np.interp(
    FREQUENCIES_HZ, (0, 500, 3e3, 7e3, 14e3, 18e3, 21e3), (4, 1, 0.9, 1.6, 1.6, 2.3, 8)
)
_NEPERS_PER_DB = 0.055  # By which the uncertainty rises where a direction is quiet.
_AZIMUTH_ERROR_DEG, _ELEVATION_ERROR_DEG, _PITCH_DEG = 3.0, 3.0, 5.0
_ITD_ERROR, _OFFSET_DB = 0.3, 0.4
_AZIMUTHS_DEG, _FINER = np.arange(0, 360, 10), 4
_BIN_DISTANCES = np.abs(np.subtract.outer(*[np.arange(BINS)] * 2))


class Measured(NamedTuple):
    levels: MeasuredLevels
    itds: Float[np.ndarray, "n"]
    clean: bool  # As an anechoic chamber gives them, and not a room.


def turns(rng: np.random.Generator, truth: Truth, grid: Float[np.ndarray, "n 3"]) -> Measured:
    """Make one to three rings, blurred in azimuth and frequency, and not quite where they seem."""
    elevations = np.array([0.0, 30, -30])[: rng.choice([1, 2, 3], p=[0.15, 0.15, 0.7])]
    elevations += rng.choice([0, 8]) * rng.standard_normal(len(elevations))
    pitch, rings = rng.normal(0, _PITCH_DEG), []
    for elevation in elevations:
        azimuths = np.linspace(0, 360, _FINER * len(_AZIMUTHS_DEG), endpoint=False)
        off = _smooth_noise(rng, (2, len(azimuths)), (0, 2 * _FINER))
        true = ring(
            azimuths + _AZIMUTH_ERROR_DEG * off[0], elevation + _ELEVATION_ERROR_DEG * off[1]
        )
        level_db, itds = truth(tilted(true, pitch + rng.normal(0, _ELEVATION_ERROR_DEG)))
        width = _FINER * rng.uniform(0.2, 0.9)
        level_db = ndimage.gaussian_filter1d(level_db, width, 0, mode="wrap")
        seeming = tilted(ring(_AZIMUTHS_DEG, elevation), pitch)
        rings.append((seeming, level_db[::_FINER], itds[::_FINER]))
    directions, level_db, itds = map(np.concatenate, zip(*rings, strict=True))
    widths = rng.uniform(0.5, 1.5) * (0.8 + np.arange(BINS) / 100)
    blur = np.exp(-0.5 * (_BIN_DISTANCES / widths) ** 2)
    level_db = 20 * np.log10(10 ** (level_db / 20) @ (blur / blur.sum(0)))
    takes = np.repeat(np.arange(len(rings)), len(_AZIMUTHS_DEG))
    return _with_errors(rng, directions, level_db, itds, takes, rng.uniform(0.6, 1.4), 1.0)


def still_takes(rng: np.random.Generator, truth: Truth, grid: Float[np.ndarray, "n 3"]) -> Measured:
    """Take them where a loudspeaker is easily placed: half of the time, at ear level alone."""
    height = np.abs(grid[:, 2] - 0.1)
    reachable = grid[height <= np.quantile(height, rng.choice([0.15, 0.7]))]
    directions = _spread_out(rng, reachable, _count(rng, 1, 24))
    takes, size = np.arange(len(directions)), rng.uniform(0.2, 1.4)
    return _with_errors(rng, directions, *truth(directions), takes, size, 0.0)


def anechoic(rng: np.random.Generator, truth: Truth, grid: Float[np.ndarray, "n 3"]) -> Measured:
    ahead = grid[:, 0] >= np.quantile(grid[:, 0], rng.choice([0, 0.6], p=[0.8, 0.2]))
    directions = _spread_out(rng, grid[ahead], _count(rng, 2, MAX_TAKES))
    level_db, itds = truth(directions)
    levels = MeasuredLevels(
        directions, level_db, np.full_like(level_db, ANECHOIC_DB), np.arange(len(itds))
    )
    return Measured(levels, itds + rng.normal(0, _ITD_ERROR, len(itds)), True)


def _count(rng: np.random.Generator, fewest: int, most: int) -> int:
    return round(np.exp(rng.uniform(np.log(fewest), np.log(most))))


def _spread_out(
    rng: np.random.Generator, grid: Float[np.ndarray, "n 3"], count: int
) -> Float[np.ndarray, "count 3"]:
    """Each is likelier the further it is from those before."""
    away, chosen = np.full(len(grid), 180.0), []
    for _ in range(min(count, len(grid))):
        chosen.append(np.argmax(away * rng.uniform(0.3, 1, len(grid))))
        away = np.minimum(away, angles_deg(grid[chosen[-1]], grid))
    return grid[chosen]


def _with_errors(
    rng: np.random.Generator,
    directions: Float[np.ndarray, "n 3"],
    level_db: Float[np.ndarray, "n 2 bins"],
    itds: Float[np.ndarray, "n"],
    takes: np.ndarray,
    size: float,
    shared_rows: float,
) -> Measured:
    """The errors of neighbouring rows are alike over `shared_rows`."""
    uneven = 0.4 * _smooth_noise(rng, level_db.shape, (shared_rows, 0, 8))
    quiet = _NEPERS_PER_DB * (level_db.mean((0, 1)) - level_db)
    uncertainty_db = size * _UNCERTAINTY_DB * np.exp(uneven + quiet)
    noise = sum(
        _smooth_noise(rng, level_db.shape, (0.7 * shared_rows, 0, bins)) for bins in (1.2, 5)
    )
    error_db = rng.uniform(0.4, 0.8) * uncertainty_db * noise
    error_db += rng.normal(0, _OFFSET_DB, takes.max() + 1)[takes, None, None]
    levels = MeasuredLevels(directions, level_db + error_db, uncertainty_db, takes)
    return Measured(levels, itds + rng.normal(0, _ITD_ERROR, len(itds)), False)


def _smooth_noise(
    rng: np.random.Generator, shape: tuple[int, ...], widths: tuple[float, ...]
) -> np.ndarray:
    noise = ndimage.gaussian_filter(rng.standard_normal(shape), widths, mode="wrap")
    return noise / np.sqrt(np.mean(noise**2))
