"""A whole head is one array, with a row for each direction and a column for each cue.

The cues are the left ear's levels in dB, the right ear's, and last the ITD in samples.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hrtf_jax.dsp.conventions import BINS, FREQUENCIES_HZ, band
from hrtf_jax.dsp.directions import MIRROR, angles_deg, ring
from hrtf_jax.dsp.filtering import ramp

Head = Float[Array, "points cues"]

HEARD = np.flatnonzero(band(172, 20_000))  # The other bins are the equipment's, not the head's.
CUES = 2 * len(HEARD) + 1
_RING_SIZES = (36, 36, 36, 36, 30, 24, 18, 12, 6, 1)  # Every 10 degrees from the horizontal plane.
POINTS = np.vstack(
    [
        ring(np.linspace(0, 360, _RING_SIZES[abs(step)], endpoint=False), 10 * step)
        for step in range(-9, 10)
    ]
)
HEAD_DIRECTIONS = POINTS  # Their public name.
MIRRORED = (POINTS * MIRROR @ POINTS.T).argmax(-1)
_KRIGING_DEG, _NUGGET = 20.0, 1e-3
STRETCHED = ramp(FREQUENCIES_HZ, 20_000, 14_000)  # The band's edge is the equipment's.
_LOBES = 3
_AT_ONCE = 4_096  # Directions, to bound the memory.


def to_cues(
    level_db: Float[np.ndarray, "n 2 bins"], itds: Float[np.ndarray, "n"]
) -> Float[np.ndarray, "n cues"]:
    return np.column_stack([level_db[..., HEARD].reshape(len(itds), -1), itds]).astype(np.float32)


def from_cues(
    cues: Float[np.ndarray, "n cues"],
) -> tuple[Float[np.ndarray, "n 2 bins"], Float[np.ndarray, "n"]]:
    """The bins that are not `HEARD` repeat the nearest that is."""
    nearest = np.clip(np.arange(BINS), HEARD[0], HEARD[-1]) - HEARD[0]
    return cues[:, :-1].reshape(len(cues), 2, -1)[..., nearest], cues[:, -1]


def mirrored(head: Head) -> Head:
    """Give the head as a mirror shows it. Take the absolute value of a mirrored deviation."""
    left, right, itd = jnp.split(head[MIRRORED], [len(HEARD), CUES - 1], -1)
    return jnp.concatenate([right, left, -itd], -1)


def stretched(cues: Float[Array, "n cues"], stretch: Float[Array, ""]) -> Float[Array, "n cues"]:
    """Give the levels of ears that are larger by `stretch`, by Lanczos's interpolation."""
    apart = (HEARD * (1 + stretch * STRETCHED[HEARD]))[None] - HEARD[:, None]
    weights = jnp.sinc(apart) * jnp.sinc(apart / _LOBES) * (jnp.abs(apart) < _LOBES)
    levels = cues[:, :-1].reshape(-1, len(HEARD)) @ (weights / weights.sum(0, keepdims=True))
    return jnp.concatenate([levels.reshape(len(cues), -1), cues[:, -1:]], -1)


def kriging(
    known: Float[np.ndarray, "n 3"], values: Float[np.ndarray, "n k"]
) -> Callable[[Float[np.ndarray, "m 3"]], Float[np.ndarray, "m k"]]:
    """Fit a smooth function of direction to these values. Far from all, it gives their mean."""

    def kernel(at: Float[np.ndarray, "m 3"]) -> Float[np.ndarray, "m n"]:
        return 1 + matern(chords_deg(at, known) / _KRIGING_DEG)

    weights = np.linalg.solve(kernel(known) + _NUGGET * np.eye(len(known)), values)
    return lambda wanted: np.vstack(
        [kernel(some) @ weights for some in np.array_split(wanted, 1 + len(wanted) // _AT_ONCE)],
        dtype=np.float32,
    )


def matern(distance: np.ndarray) -> np.ndarray:
    """Give the correlation of smoothness 3/2."""
    return (1 + distance) * np.exp(-distance)


def chords_deg(
    rows: Float[np.ndarray, "m 3"], columns: Float[np.ndarray, "n 3"]
) -> Float[np.ndarray, "m n"]:
    """Give straight distances, of which any kernel of space stays positive on the sphere."""
    return np.degrees(2 * np.sin(np.radians(angles_deg(rows.astype(float), columns)) / 2))
