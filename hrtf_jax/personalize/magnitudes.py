"""Log-magnitudes at every direction from those at a few, by Gaussian-process regression.

A listener's departure from the population mean is the sum of
- that of the laboratory which the measurements are like, if there is one,
- a blend of the training ears, whose weights change slowly with frequency,
- a colour that all directions share, as equipment has,
- a local part that no training ear has, and
- in each estimate, an error and a level offset of its own.
The blend, the colour and the offsets are solved together in bands; the local part follows per bin.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import linalg, special

from hrtf_jax.dsp.conventions import BINS, band
from hrtf_jax.dsp.directions import angles_deg, as_left_ears
from hrtf_jax.dsp.filtering import block_means
from hrtf_jax.dsp.harmonics import harmonics
from hrtf_jax.prior.population import ORDER, Population, at_ears, mean_levels

# Tuned on the validation listeners of the four databases.
_BANDS = 32
_BLEND_WIDTHS = (10.0, 60.0)  # Bins over which each half of the blend of training ears stays alike.
_EAR_LIKENESS = np.array([[1.0, 0.5], [0.5, 1.0]])
_COLOUR_WIDTH = 6.0
_KNOWN_COLOUR_DB, _UNKNOWN_COLOUR_DB = 0.7, 3.0  # Within a laboratory, and of other equipment.
_OFFSET_DB = 0.8
_MODEL_ERROR_DB2 = 0.3  # In a band.
_LOCAL_SHARE, _LOCAL_DEG = 0.15, 25.0  # Of the population's variance; its reach.
_DETAIL_DEG = 9.0
_CONTRADICTION = 3.0  # How many times more surprising than the others an estimate may be.
_TELLING = 16  # Directions, at most, from which the laboratory is told.
_TEMPERING = 2.0  # Of its evidence, since the bands' errors are not independent.

_BAND_CENTRES = block_means(np.arange(float(BINS)), _BANDS)
# Above 20 kHz an estimate mostly repeats the prior, so it says nothing about the listener.
_UNINFORMATIVE_DB2 = np.where(band(0, 20_000), 0.0, 100.0)


class Levels(NamedTuple):
    directions: Float[np.ndarray, "n 3"]
    level_db: Float[np.ndarray, "n 2 bins"]
    uncertainty_db: Float[np.ndarray, "n 2 bins"]

    def rows(self, index: np.ndarray) -> "Levels":
        return Levels(*(field[index] for field in self))


def complete_levels(
    population: Population, measured: Levels, grid: Float[np.ndarray, "m 3"], clean: bool = False
) -> tuple[Float[np.ndarray, "m 2 bins"], list[int]]:
    """The levels on `grid`, and the indices of the estimates left out as contradictory.

    `clean` measurements share one level, and none is left out.
    """
    offset_db = 0.0 if clean else _OFFSET_DB
    population, colour_db = _of_laboratory(population, measured, offset_db)
    residual = measured.level_db - mean_levels(population, measured.directions)
    banded = _banded_ears(population, measured.directions)
    covariance = _band_covariance(population, measured, banded, offset_db)
    covariance += _colour_covariance(colour_db)
    weights, rejected = _robust_weights(covariance, block_means(residual, _BANDS), not clean)

    bins = np.arange(BINS)
    blend = np.einsum("kneb,neb->keb", banded, weights) @ _taper(bins)
    blend = np.einsum("ea,kaf->kef", _EAR_LIKENESS, blend).astype(np.float32)
    shared = np.einsum("khf,kef->ehf", population.deviations_db, blend)
    colour = colour_db**2 * weights.sum((0, 1)) @ _bell(_BAND_CENTRES, bins, _COLOUR_WIDTH)

    def smooth_part(directions: np.ndarray) -> np.ndarray:
        return (_basis(directions).swapaxes(0, 1) @ shared).swapaxes(0, 1) + colour

    offsets = offset_db**2 * weights.sum((1, 2), keepdims=True)
    remainder = measured._replace(level_db=residual - smooth_part(measured.directions) - offsets)
    kept = np.delete(np.arange(len(residual)), rejected)
    local = _local_part(population, remainder.rows(kept), grid)
    return mean_levels(population, grid) + smooth_part(grid) + local, rejected


def _of_laboratory(
    population: Population, measured: Levels, offset_db: float
) -> tuple[Population, float]:
    """The population with the mean that suits these levels, and the colour to allow about it.

    Each laboratory is weighed by its marginal likelihood, against unknown equipment: the mean of
    all, under a far wider colour.
    """
    count = len(measured.directions)
    some = measured.rows(np.linspace(0, count - 1, min(count, _TELLING)).round().astype(int))
    covariance = _band_covariance(
        population, some, _banded_ears(population, some.directions), offset_db
    )
    residual = some.level_db - mean_levels(population, some.directions)

    def costs(departures: list[np.ndarray], colour_db: float) -> np.ndarray:
        columns = (
            block_means(residual - np.stack(departures), _BANDS).reshape(len(departures), -1).T
        )
        whole = covariance + _colour_covariance(colour_db)
        root = linalg.cholesky(whole.reshape(len(columns), -1), lower=True)
        white = linalg.solve_triangular(root, columns, lower=True)
        return np.sum(white**2, 0) / 2 + np.log(root.diagonal()).sum()

    known = [at_ears(one, some.directions) for one in population.laboratories_db]
    cost = np.append(costs(known, _KNOWN_COLOUR_DB), costs([0 * residual], _UNKNOWN_COLOUR_DB))
    *chances, unknown = special.softmax(-cost / _TEMPERING).astype(np.float32)
    mean_db = population.mean_db + np.tensordot(chances, population.laboratories_db, 1)
    colour_db = _KNOWN_COLOUR_DB + unknown * (_UNKNOWN_COLOUR_DB - _KNOWN_COLOUR_DB)
    return population._replace(mean_db=mean_db), float(colour_db)


def _banded_ears(
    population: Population, directions: Float[np.ndarray, "n 3"]
) -> Float[np.ndarray, "k n 2 bands"]:
    banded = block_means(population.deviations_db, _BANDS)
    return np.einsum("neh,khb->kneb", _basis(directions), banded, optimize=True)


def _band_covariance(
    population: Population,
    measured: Levels,
    ears: Float[np.ndarray, "k n 2 bands"],
    offset_db: float,
) -> Float[np.ndarray, "n 2 bands n 2 bands"]:
    """Of all but the colour."""
    shape, count = ears.shape[1:], len(measured.directions)
    flat = ears.reshape(len(ears), -1)
    covariance = (flat.T @ flat).reshape(*shape, *shape)
    covariance *= np.kron(_EAR_LIKENESS, _taper(_BAND_CENTRES)).reshape(2, _BANDS, 1, 2, _BANDS)
    angles = angles_deg(measured.directions, measured.directions)
    spread, detail = np.linalg.norm(ears, axis=0), block_means(population.detail_db, _BANDS)
    error = block_means(measured.uncertainty_db**2 + _UNINFORMATIVE_DB2, _BANDS) + _MODEL_ERROR_DB2
    for ear, index in np.ndindex(2, _BANDS):
        own = spread[:, ear, index]
        covariance[:, ear, index, :, ear, index] += np.diag(error[:, ear, index])
        covariance[:, ear, index, :, ear, index] += _local_kernel(angles, own, own, detail[index])
    for task in range(count):
        covariance[task, :, :, task] += offset_db**2
    return covariance


def _colour_covariance(colour_db: float) -> Float[np.ndarray, "bands 1 1 bands"]:
    return colour_db**2 * _bell(_BAND_CENTRES, _BAND_CENTRES, _COLOUR_WIDTH)[:, None, None]


def _robust_weights(
    covariance: Float[np.ndarray, "n 2 bands n 2 bands"],
    residual: Float[np.ndarray, "n 2 bands"],
    may_reject: bool,
) -> tuple[Float[np.ndarray, "n 2 bands"], list[int]]:
    """covariance⁻¹ residual, after dropping the estimates that the others cannot explain."""
    count, size = len(residual), residual[0].size
    precision = linalg.inv(covariance.reshape(count * size, -1), overwrite_a=True, assume_a="pos")
    kept = list(range(count))
    while True:
        weights = (precision @ residual.ravel()).reshape(count, size)
        blocks = precision.reshape(count, size, count, size)
        surprise = [weights[i] @ np.linalg.solve(blocks[i, :, i], weights[i]) / size for i in kept]
        usual = max(np.quantile(surprise, 0.3), 0.6)
        # With fewer than three, there is no telling which one is wrong.
        if not may_reject or len(kept) < 3 or max(surprise) < _CONTRADICTION * usual:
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
        ears = np.ascontiguousarray(population.deviations_db[:, :, index])
        own, spread = (
            np.sqrt(np.abs(np.vecdot(np.tensordot(basis, ears.T @ ears, 1), basis)))
            for basis in bases
        )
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


def _taper(bins: Float[np.ndarray, "k"]) -> Float[np.ndarray, "bands k"]:
    return np.mean([_bell(_BAND_CENTRES, bins, width) for width in _BLEND_WIDTHS], 0)


def _bell(rows: np.ndarray, columns: np.ndarray, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((rows[:, None] - columns) / width) ** 2)
