"""Log-magnitudes at every direction from those at a few, by Gaussian-process regression.

A listener's departure from the population mean is the sum of
- a blend of the training ears, whose weights change slowly with frequency,
- a colour that all directions share, as equipment has,
- a local part that no training ear has, and
- in each estimate, an error and a level offset of its own.
The first two and the offsets are solved together in bands; the local part follows per bin.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import linalg

from hrtf_jax.dsp.conventions import BINS, band
from hrtf_jax.dsp.directions import angles_deg, as_left_ears
from hrtf_jax.dsp.filtering import block_means
from hrtf_jax.dsp.harmonics import harmonics
from hrtf_jax.personalize.population import ORDER, Population

_BANDS = 32
_BLEND_WIDTH = 18.0  # Bins over which the blend of training ears stays alike.
_EAR_LIKENESS = np.array([[1.0, 0.5], [0.5, 1.0]])
_COLOUR_DB, _COLOUR_WIDTH = 0.7, 6.0
_OFFSET_DB = 0.7
_LOCAL_SHARE, _LOCAL_DEG = 0.3, 25.0  # Of the population's variance; its reach.
_DETAIL_DEG = 9.0
_CONTRADICTION = 3.0  # How many times more surprising than the others an estimate may be.

_BAND_CENTRES = block_means(np.arange(float(BINS)), _BANDS)
# Above 20 kHz an estimate mostly repeats the prior, so it says nothing about the listener.
_UNINFORMATIVE_DB2 = np.where(band(0, 20_000), 0.0, 100.0)


class Levels(NamedTuple):
    directions: Float[np.ndarray, "n 3"]
    level_db: Float[np.ndarray, "n 2 bins"]
    uncertainty_db: Float[np.ndarray, "n 2 bins"]


def mean_levels(
    population: Population, directions: Float[np.ndarray, "n 3"]
) -> Float[np.ndarray, "n 2 bins"]:
    return np.tensordot(_basis(directions), population.mean_db, 1)


def complete_levels(
    population: Population, measured: Levels, grid: Float[np.ndarray, "m 3"]
) -> tuple[Float[np.ndarray, "m 2 bins"], list[int]]:
    """The levels on `grid`, and the indices of the estimates left out as contradictory."""
    basis = _basis(measured.directions)
    residual = measured.level_db - basis @ population.mean_db
    ears = np.einsum("neh,khf->knef", basis, population.deviations_db, optimize=True)
    banded = block_means(ears, _BANDS)
    covariance = _band_covariance(population, measured, banded)
    weights, rejected = _robust_weights(covariance, block_means(residual, _BANDS))

    bins = np.arange(BINS)
    blend = np.einsum("kneb,neb->keb", banded, weights) @ _bell(_BAND_CENTRES, bins, _BLEND_WIDTH)
    blend = np.einsum("ea,kaf->kef", _EAR_LIKENESS, blend)
    shared = np.einsum("khf,kef->ehf", population.deviations_db, blend)
    colour = _COLOUR_DB**2 * weights.sum((0, 1)) @ _bell(_BAND_CENTRES, bins, _COLOUR_WIDTH)

    def smooth_part(at: np.ndarray) -> np.ndarray:
        return (at.swapaxes(0, 1) @ shared).swapaxes(0, 1) + colour

    offsets = _OFFSET_DB**2 * weights.sum((1, 2), keepdims=True)
    remainder = measured._replace(level_db=residual - smooth_part(basis) - offsets)
    kept = np.delete(np.arange(len(basis)), rejected)
    local = _local_part(population, Levels(*(field[kept] for field in remainder)), grid)
    return mean_levels(population, grid) + smooth_part(_basis(grid)) + local, rejected


def _band_covariance(
    population: Population, measured: Levels, ears: Float[np.ndarray, "k n 2 bands"]
) -> Float[np.ndarray, "n 2 bands n 2 bands"]:
    shape, count = ears.shape[1:], len(measured.directions)
    flat = ears.reshape(len(ears), -1)
    covariance = (flat.T @ flat).reshape(*shape, *shape)
    taper = np.kron(_EAR_LIKENESS, _bell(_BAND_CENTRES, _BAND_CENTRES, _BLEND_WIDTH))
    covariance *= taper.reshape(2, _BANDS, 1, 2, _BANDS)
    covariance += _COLOUR_DB**2 * _bell(_BAND_CENTRES, _BAND_CENTRES, _COLOUR_WIDTH)[:, None, None]
    angles = angles_deg(measured.directions, measured.directions)
    spread, detail = np.linalg.norm(ears, axis=0), block_means(population.detail_db, _BANDS)
    error = block_means(measured.uncertainty_db**2 + _UNINFORMATIVE_DB2, _BANDS) + 0.3
    for ear, index in np.ndindex(2, _BANDS):
        own = spread[:, ear, index]
        covariance[:, ear, index, :, ear, index] += np.diag(error[:, ear, index])
        covariance[:, ear, index, :, ear, index] += _local_kernel(angles, own, own, detail[index])
    for task in range(count):
        covariance[task, :, :, task] += _OFFSET_DB**2
    return covariance


def _robust_weights(
    covariance: Float[np.ndarray, "n 2 bands n 2 bands"], residual: Float[np.ndarray, "n 2 bands"]
) -> tuple[Float[np.ndarray, "n 2 bands"], list[int]]:
    """covariance⁻¹ residual, after dropping the estimates that the others cannot explain."""
    count, size = len(residual), residual[0].size
    precision = linalg.inv(covariance.reshape(count * size, -1), overwrite_a=True, assume_a="pos")
    kept = list(range(count))
    while True:
        weights = (precision @ residual.ravel()).reshape(count, size)
        blocks = precision.reshape(count, size, count, size)
        surprise = [weights[i] @ np.linalg.solve(blocks[i, :, i], weights[i]) / size for i in kept]
        # With fewer than three, there is no telling which one is wrong.
        if len(kept) < 3 or max(surprise) < _CONTRADICTION * max(np.quantile(surprise, 0.3), 0.6):
            break
        worst = kept.pop(int(np.argmax(surprise)))
        rows = precision[worst * size : (worst + 1) * size]
        precision -= rows.T @ np.linalg.solve(blocks[worst, :, worst], rows)
    rejected = sorted(set(range(count)) - set(kept))
    weights[rejected] = 0
    return weights.reshape(residual.shape), rejected


def _local_part(
    population: Population, remainder: Levels, grid: Float[np.ndarray, "m 3"]
) -> Float[np.ndarray, "m 2 bins"]:
    """Passes close to each estimate, as far as it is certain, and fades with the angle from it."""
    among, across = (
        angles_deg(rows, remainder.directions) for rows in (remainder.directions, grid)
    )
    bases = _basis(remainder.directions), _basis(grid)
    result = np.zeros((len(grid), 2, BINS))
    for index in range(BINS):
        ears = np.ascontiguousarray(population.deviations_db[:, :, index].T)
        own, spread = (np.linalg.norm(np.tensordot(basis, ears, 1), axis=-1) for basis in bases)
        detail = population.detail_db[index]
        for ear in range(2):
            error = np.diag(remainder.uncertainty_db[:, ear, index] ** 2 + 0.05)
            covariance = _local_kernel(among, own[:, ear], own[:, ear], detail) + error
            weights = np.linalg.solve(covariance, remainder.level_db[:, ear, index])
            result[:, ear, index] = (
                _local_kernel(across, spread[:, ear], own[:, ear], detail) @ weights
            )
    return result


def _local_kernel(
    angles: np.ndarray, rows: np.ndarray, columns: np.ndarray, detail: np.ndarray
) -> np.ndarray:
    """`rows` and `columns` are the population's deviations at the two sets of directions."""
    broad = _LOCAL_SHARE * np.outer(rows, columns) * np.exp(-angles / _LOCAL_DEG)
    return broad + detail**2 * np.exp(-0.5 * (angles / _DETAIL_DEG) ** 2)


def _basis(directions: Float[np.ndarray, "n 3"]) -> Float[np.ndarray, "n 2 harmonics"]:
    flat = harmonics(as_left_ears(directions).reshape(-1, 3), ORDER)
    return flat.reshape(len(directions), 2, -1).astype(np.float32)


def _bell(rows: np.ndarray, columns: np.ndarray, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((rows[:, None] - columns) / width) ** 2)
