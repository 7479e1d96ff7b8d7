"""This holds the paper's baselines, each of which returns a training listener's HRTF."""

import zlib
from collections.abc import Iterable

import numpy as np
from jaxtyping import Complex, Float

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.alignment import Aligned, align
from hrtf_jax.evaluation.metrics import relative_error_db

RANDOM, GENERIC, NEAREST = "Random", "Generic", "Nearest Neighbour (oracle)"
_MAX_COMPARED_DIRECTIONS = 512


class Baselines:
    def __init__(self, training: Iterable[HrirSet]) -> None:
        self._listeners = list(training)
        self._aligned = [align(listener.hrirs) for listener in self._listeners]
        grid = self._listeners[0].directions
        self.generic = centroid(self.at(grid[:: -(-len(grid) // _MAX_COMPARED_DIRECTIONS)]).hrtf)

    def at(self, directions: Float[np.ndarray, "*n 3"]) -> Aligned:
        """Give every training listener, on the first axis, at their nearest measured directions."""
        rows = [(directions @ one.directions.T).argmax(-1) for one in self._listeners]
        pairs = list(zip(self._aligned, rows, strict=True))
        return Aligned(
            np.stack([one.hrtf[row].astype(np.complex64) for one, row in pairs]),
            np.stack([one.onset[row] for one, row in pairs]),
        )

    def choose(
        self, task_name: str, direction: Float[np.ndarray, "3"], truth: Aligned
    ) -> dict[str, Aligned]:
        """Give each baseline's answer. Only the oracle looks at the truth."""
        candidates = self.at(direction)
        # Seeded by name, so that a task draws the same listener in every subset.
        rng = np.random.default_rng(zlib.crc32(task_name.encode(errors="replace")))
        picks = {
            RANDOM: rng.integers(len(self._listeners)),
            GENERIC: self.generic,
            NEAREST: relative_error_db(candidates.hrtf, truth.hrtf).mean((1, 2)).argmin(),
        }
        return {
            name: Aligned(candidates.hrtf[pick], candidates.onset[pick])
            for name, pick in picks.items()
        }


def centroid(hrtfs: Complex[np.ndarray, "listeners *n"]) -> int:
    """Give the listener with the lowest mean LRE as the estimate of all the others."""
    count = len(hrtfs)
    # LRE = |estimate - truth| - |truth| in dB, and the first term is symmetric.
    distance = np.zeros((count, count))
    for first in range(count):
        for second in range(first):
            distance[first, second] = np.log(np.abs(hrtfs[first] - hrtfs[second]) + 1e-12).mean()
    level = np.array([np.log(np.abs(hrtf) + 1e-12).mean() for hrtf in hrtfs])
    return int(np.argmin((distance + distance.T).sum(1) - (level.sum() - level)))
