"""This says how unsure the Gaussian is of each level, given where and how well it was told."""

import numpy as np
from jaxtyping import Float

from hrtf_jax.dsp.conventions import BINS, band
from hrtf_jax.prior.population import Population
from hrtf_jax.sphere.magnitudes import (
    FLOOR_DB2,
    LOCAL_SHARE,
    MeasuredLevels,
    ear_harmonics,
    local_kernel,
    nearness,
)

_STEP = 6  # Bins between those that are solved for.
_COLOUR_DB = 1.0


def overall_db(deviation_db: Float[np.ndarray, "m 2 bins"]) -> Float[np.ndarray, "m"]:
    """Give the RMS over both ears, up to 16 kHz."""
    return np.sqrt(np.mean(deviation_db[..., band(172, 16_000)] ** 2, (1, 2)))


def level_deviations(
    population: Population, measured: MeasuredLevels, grid: Float[np.ndarray, "m 3"]
) -> Float[np.ndarray, "m 2 bins"]:
    """Give standard deviations in dB, with each bin and ear taken alone."""
    bins, count = np.arange(1, BINS, _STEP), len(measured.directions)
    everywhere = np.vstack([measured.directions, grid])
    basis = ear_harmonics(everywhere)
    near = nearness(everywhere, measured.directions).astype(np.float32)
    variances = np.empty((len(grid), 2, len(bins)), np.float32)
    for column, index in enumerate(bins):
        ears, detail_db = population.deviations_db[:, :, index].copy(), population.detail_db[index]
        around = measured.uncertainty_db[..., max(index - _STEP // 2, 1) : index + _STEP // 2]
        for ear, blended in enumerate(basis.swapaxes(0, 1) @ (ears.T @ ears)):
            spread = np.sqrt(np.abs(np.vecdot(blended, basis[:, ear])))
            kernel = blended @ basis[:count, ear].T + _COLOUR_DB**2
            kernel += local_kernel(near, spread, spread[:count], detail_db)
            error = np.diag(np.mean(around[:, ear] ** 2, -1) + FLOOR_DB2)
            precision = np.linalg.inv(kernel[:count] + error).astype(np.float32)
            before = (1 + LOCAL_SHARE) * spread[count:] ** 2 + detail_db**2 + _COLOUR_DB**2
            told = np.vecdot(kernel[count:] @ precision, kernel[count:])
            variances[:, ear, column] = np.maximum(before - told, 0) + FLOOR_DB2
    between = np.array([np.interp(np.arange(BINS), bins, row) for row in np.eye(len(bins))])
    return np.sqrt(variances) @ between.astype(np.float32)
