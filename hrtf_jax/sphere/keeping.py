"""This keeps a set true to its still takes at their own directions.

A still take's estimate has had a prior's say already. The completion shrinks it a second time, and
most where it is least sure, which is in its notches. That helps between the takes, but at a take's
own direction the others know nothing that it does not.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from hrtf_jax.dsp.conventions import band
from hrtf_jax.dsp.directions import angles_deg
from hrtf_jax.sphere.magnitudes import MeasuredLevels

# Tuned on the validation listeners, in furnished, measured and empty rooms.
_DEPARTURE_DB, _REACH_DEG = 15.0, 8.0
_UNTRUSTED_DB = 100.0


def departures_db(
    level_db: Float[np.ndarray, "m 2 bins"],
    grid: Float[np.ndarray, "m 3"],
    stills: MeasuredLevels,
    trusted_hz: Sequence[tuple[float, float]],
) -> Float[np.ndarray, "m 2 bins"]:
    """Find what a set lacks of its takes, within their trusted bands and near their directions.

    Each take counts at the set's nearest direction, which is the one that a player would use, and
    at the set's level there. Repeats are fused by their uncertainty.
    """
    rows = (stills.directions @ grid.T).argmax(-1)
    trusted = np.array([band(*one) for one in trusted_hz])[:, None]
    variance = np.where(trusted, stills.uncertainty_db, _UNTRUSTED_DB) ** 2
    lacking = stills.level_db - level_db[rows]
    lacking -= np.average(lacking, (1, 2), 1 / (1 + variance), keepdims=True)
    kernel = _DEPARTURE_DB**2 * np.exp(-angles_deg(grid, grid[rows]) / _REACH_DEG)
    among = kernel[rows] + variance.T[..., None] * np.eye(len(rows))
    return np.tensordot(kernel, np.linalg.solve(among, lacking.T[..., None])[..., 0].T, 1)
