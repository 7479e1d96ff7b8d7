"""The ITD at every direction from that at a few, by Gaussian-process regression."""

import numpy as np
from jaxtyping import Float

from hrtf_jax.dsp.directions import angles_deg, spherical_head_itd
from hrtf_jax.dsp.harmonics import harmonics
from hrtf_jax.prior.population import ORDER, Population, mean_itds

_HEAD_SIZE = 0.04  # Beyond the training set's own spread, for a child or a large head.
_LOCAL, _LOCAL_DEG = 0.4, 25.0
_ERROR, _LATERAL_ERROR = 0.3, 1.0  # In samples: the far ear's onset is the harder to find.


def complete_itds(
    population: Population,
    directions: Float[np.ndarray, "n 3"],
    itds: Float[np.ndarray, "n"],
    grid: Float[np.ndarray, "m 3"],
) -> Float[np.ndarray, "m"]:
    """In samples. Errors are heavy-tailed, so an ITD that fits badly is trusted less."""

    def modes(at: np.ndarray) -> np.ndarray:
        size = _HEAD_SIZE * spherical_head_itd(at)[:, None]
        return np.hstack([harmonics(at, ORDER) @ population.deviations_itd.T, size])

    def kernel(at: np.ndarray) -> np.ndarray:
        local = _LOCAL**2 * np.exp(-0.5 * (angles_deg(at, directions) / _LOCAL_DEG) ** 2)
        return modes(at) @ modes(directions).T + local

    residual, among = itds - mean_itds(population, directions), kernel(directions)
    variance = usual = _ERROR**2 + (_LATERAL_ERROR * directions[:, 1] ** 2) ** 2
    for _ in range(8):
        weights = np.linalg.solve(among + np.diag(variance), residual)
        variance = (3 * usual + (residual - among @ weights) ** 2) / 4
    return mean_itds(population, grid) + kernel(grid) @ weights
