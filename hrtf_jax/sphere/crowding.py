"""More takes than can be solved together are split: some are solved, and the rest correct those.

Where takes are that dense, only the nearest few say anything more of a direction. So each direction
gets a small Gaussian process of its own, over what the solved takes leave of its neighbours.
"""

import numpy as np
from jaxtyping import Bool, Float
from scipy import spatial

from hrtf_jax.dsp.directions import spread_out
from hrtf_jax.sphere.magnitudes import MAX_TAKES, MeasuredLevels

# Tuned on the validation listeners, from 300 of their directions and from all.
_NEIGHBOURS, _REACH_DEG = 10, 12.0
_CHUNK = 128  # Directions at a time, which bounds the memory.
_CONTRADICTION = 3.0  # How many times further from the solved takes than most a take may be.


def solved_rows(measured: MeasuredLevels) -> Bool[np.ndarray, "n"]:
    """Mark the rows of at most `MAX_TAKES` takes that lie far apart."""
    takes, first = np.unique(measured.takes, return_index=True)
    return np.isin(measured.takes, takes[spread_out(measured.directions[first], MAX_TAKES)])


def outlying_rows(
    residual_db: Float[np.ndarray, "n 2 bins"], variance: Float[np.ndarray, "n 2 bins"]
) -> Bool[np.ndarray, "n"]:
    surprise = np.mean(residual_db**2 / variance, (1, 2))
    return surprise > _CONTRADICTION * max(np.median(surprise), 1)


def corrected(
    directions: Float[np.ndarray, "n 3"],
    residual: Float[np.ndarray, "n cues"],
    error: Float[np.ndarray, "n cues"],
    grid: Float[np.ndarray, "m 3"],
) -> tuple[Float[np.ndarray, "m cues"], Float[np.ndarray, "m cues"]]:
    """Give the correction on the grid, and the share of the deviation that is left after it.

    The residual, its error and the correction are in units of the deviation before it.
    """
    count = min(_NEIGHBOURS, len(directions))
    _, nearest = spatial.KDTree(directions).query(grid, [*range(1, count + 1)])
    change, left = np.zeros((2, len(grid), residual.shape[-1]))
    for start in range(0, len(grid), _CHUNK):
        rows = slice(start, start + _CHUNK)
        around = directions[nearest[rows]]
        across = _likeness(around, grid[rows, None])[:, None]
        among = _likeness(around, around)[:, None] + error[nearest[rows]].mT[
            ..., None
        ] ** 2 * np.eye(count)
        weights = np.linalg.solve(among, across)[..., 0]
        change[rows] = np.vecdot(weights, residual[nearest[rows]].mT)
        left[rows] = np.sqrt(np.maximum(1 - np.vecdot(weights, across[..., 0]), 0))
    return change, left


def _likeness(
    first: Float[np.ndarray, "m a 3"], second: Float[np.ndarray, "m b 3"]
) -> Float[np.ndarray, "m a b"]:
    angles = np.degrees(np.arccos(np.clip(first @ second.mT, -1, 1)))
    return np.exp(-angles / _REACH_DEG)
