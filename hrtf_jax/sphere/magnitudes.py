"""This finds the levels everywhere from those at some directions, by a Gaussian process.

A listener's departure from the population mean is the sum of
- that of the laboratory which the measurements are like, if there is one,
- a blend of the training ears, whose weights change slowly with frequency,
- a colour that all directions share, as equipment has,
- a local part that no training ear has, and
- a level offset in each take, and an error in each direction.
The blend, the colour and the offsets are solved together in bands; the local part follows per bin.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import linalg, special

from hrtf_jax.dsp.conventions import BINS, band
from hrtf_jax.dsp.directions import angles_deg, as_left_ears
from hrtf_jax.dsp.filtering import block_means
from hrtf_jax.dsp.harmonics import harmonics
from hrtf_jax.prior.population import ORDER, Population, at_ears, mean_levels
from hrtf_jax.sphere.covariance import Banded, Covariance, Shared

MAX_TAKES = 128  # The covariance of so many directions is written out, to find contradictions.
ANECHOIC_DB = 0.1  # The uncertainty of a clean measurement.
_BANDS = 32
_BAND_CENTRES = block_means(np.arange(float(BINS)), _BANDS)
# Above 20 kHz an estimate mostly repeats the prior, so it says nothing about the listener.
UNINFORMATIVE_DB2 = np.where(band(0, 20_000), 0.0, 100.0)
# Tuned on the validation listeners of the four databases; the widths of the blend and the offset
# also on draws from the population.
_BLEND_WIDTHS = (10.0, 60.0)  # Bins over which each half of the blend of training ears stays alike.
_EAR_LIKENESS = np.array([[1.0, 0.5], [0.5, 1.0]])
# Equipment's colour in parts, the finest first: a width in bins, and a likeness between the ears.
_COLOUR_PARTS = ((1.5, 1.0), (6.0, 1.0), (30.0, 1.0), (12.0, 0.0))
_KNOWN_COLOUR_DB = np.array([0.0, 0.7, 0.0, 0.0])  # Of each part, within a laboratory.
_UNKNOWN_COLOUR_DB = np.array([1.5, 4.5, 8.0, 0.7])
_OFFSET_DB = 0.8
_MODEL_ERROR_DB2, FLOOR_DB2 = 0.3, 0.05  # In a band, and in a bin.
LOCAL_SHARE, _LOCAL_DEG = 0.15, 25.0  # Of the population's variance; its reach.
_DETAIL_DEG = 9.0
_CONTRADICTION = 3.0  # How many times more surprising than the others a take may be.
_SCREENED_PER_TAKE = 6
_TELLING = 16  # Directions, at most, from which the laboratory is told.
_TEMPERING = 2.0  # Of its evidence, since the bands' errors are not independent.


class MeasuredLevels(NamedTuple):
    directions: Float[np.ndarray, "n 3"]
    level_db: Float[np.ndarray, "n 2 bins"]
    uncertainty_db: Float[np.ndarray, "n 2 bins"]
    takes: Int[np.ndarray, "n"]  # The number of each row's take. A turn has many rows.

    def rows(self, index: np.ndarray) -> "MeasuredLevels":
        return MeasuredLevels(*(field[index] for field in self))


class Completed(NamedTuple):
    level_db: Float[np.ndarray, "m 2 bins"]
    rejected: list[int]  # The takes that were left out as contradictory.


def complete_levels(
    population: Population,
    measured: MeasuredLevels,
    grid: Float[np.ndarray, "m 3"],
    clean: bool = False,
) -> Completed:
    """Give the levels on `grid`. `clean` measurements share one level, and none is left out."""
    offset_db = 0.0 if clean else _OFFSET_DB
    population, colour_db = _of_laboratory(population, measured, offset_db)
    measured = measured._replace(
        level_db=measured.level_db - mean_levels(population, measured.directions)
    )
    rejected = [] if clean else _contradictory(population, _thinned(measured), colour_db)
    measured = measured.rows(~np.isin(measured.takes, rejected))
    covariance = _covariance(population, measured, offset_db).plus(_colour(measured, colour_db))
    weights = covariance.solve(_banded(measured.level_db))

    bins = np.arange(BINS)
    blend = _blend_likeness(bins).T @ covariance.blend(weights)
    shared = np.einsum(
        "khf,efk->ehf", population.deviations_db, blend.reshape(2, BINS, -1).astype(np.float32)
    )
    colour = (weights.sum(0) @ _colour_kernel(colour_db, bins)).reshape(2, BINS)

    def smooth_part(directions: np.ndarray) -> np.ndarray:
        return (ear_harmonics(directions).swapaxes(0, 1) @ shared).swapaxes(0, 1) + colour

    offsets = offset_db**2 * (_same_take(measured) @ weights.sum(1))[:, None, None]
    remainder = measured.level_db - smooth_part(measured.directions) - offsets
    local = _local_part(population, measured._replace(level_db=remainder), grid, colour_db[0])
    return Completed(mean_levels(population, grid) + smooth_part(grid) + local, rejected)


def _of_laboratory(
    population: Population, measured: MeasuredLevels, offset_db: float
) -> tuple[Population, Float[np.ndarray, "parts"]]:
    """Give the population with the mean that suits these levels, and the colour to allow for.

    Each laboratory is weighed by its marginal likelihood, with its own equipment and with other
    equipment, and so is the mean of all with other equipment.
    """
    some = measured.rows(_spread(len(measured.directions), _TELLING))
    covariance = _covariance(population, some, offset_db)
    departures = [*(at_ears(one, some.directions) for one in population.laboratories_db), 0]
    residual = some.level_db - mean_levels(population, some.directions)
    columns = np.stack([_banded(residual - one).ravel() for one in departures], -1)

    def costs(colour_db: np.ndarray) -> np.ndarray:
        return _costs(covariance.plus(_colour(some, colour_db)).dense(), columns)

    cost = np.stack([costs(_KNOWN_COLOUR_DB), costs(_UNKNOWN_COLOUR_DB)])
    cost[0, -1] = np.inf
    chances = special.softmax(-cost / _TEMPERING).astype(np.float32)
    mean_db = population.mean_db + np.tensordot(chances.sum(0)[:-1], population.laboratories_db, 1)
    colour_db = chances.sum(1) @ np.stack([_KNOWN_COLOUR_DB, _UNKNOWN_COLOUR_DB])
    return population._replace(mean_db=mean_db), colour_db


def _thinned(measured: MeasuredLevels) -> MeasuredLevels:
    takes = [np.flatnonzero(measured.takes == take) for take in np.unique(measured.takes)]
    each = min(MAX_TAKES // len(takes), _SCREENED_PER_TAKE)
    return measured.rows(np.concatenate([rows[_spread(len(rows), each)] for rows in takes]))


def _spread(count: int, at_most: int) -> Int[np.ndarray, "some"]:
    return np.linspace(0, count - 1, min(count, at_most)).round().astype(int)


def _contradictory(
    population: Population, residual: MeasuredLevels, colour_db: Float[np.ndarray, "parts"]
) -> list[int]:
    """Find the takes that the others cannot explain. With fewer than three there is no telling."""
    values = _banded(residual.level_db).ravel()
    owners = np.repeat(residual.takes, 2 * _BANDS)
    kept = {int(take): np.flatnonzero(owners == take) for take in np.unique(owners)}
    covariance = _covariance(population, residual, _OFFSET_DB).plus(_colour(residual, colour_db))
    precision, rejected = linalg.inv(covariance.dense(), overwrite_a=True, assume_a="pos"), []
    while len(kept) >= 3:
        weights = precision @ values.astype(precision.dtype)
        surprise = {
            take: weights[own] @ np.linalg.solve(precision[own][:, own], weights[own]) / len(own)
            for take, own in kept.items()
        }
        worst = max(surprise, key=surprise.__getitem__)
        if surprise[worst] < _CONTRADICTION * max(np.quantile(list(surprise.values()), 0.3), 0.6):
            break
        own = kept.pop(worst)
        precision -= precision[own].T @ np.linalg.solve(precision[own][:, own], precision[own])
        rejected.append(worst)
    return sorted(rejected)


def odds_of_another_head(
    population: Population, measured: MeasuredLevels
) -> Float[np.ndarray, "takes"]:
    """Weigh, in nats, whether each take is of another head than the rest, at the same equipment."""
    population, colour_db = _of_laboratory(population, measured, _OFFSET_DB)
    some = _thinned(measured)
    residual = _banded(some.level_db - mean_levels(population, some.directions)).ravel()
    heads = _covariance(population, some, _OFFSET_DB).dense()
    colour, owners = np.kron(*_colour(some, colour_db)), np.repeat(some.takes, 2 * _BANDS)

    def cost(apart: Bool[np.ndarray, "values"]) -> float:
        return _costs(heads * (apart[:, None] == apart) + colour, residual[:, None])[0]

    return cost(owners < 0) - np.array([cost(owners == take) for take in np.unique(owners)])


def _costs(
    covariance: Float[np.ndarray, "n n"], columns: Float[np.ndarray, "n k"]
) -> Float[np.ndarray, "k"]:
    """Give each column's negative log-likelihood, but for a constant."""
    root = linalg.cholesky(covariance, lower=True)
    white = linalg.solve_triangular(root, columns, lower=True)
    return np.sum(white**2, 0) / 2 + np.log(root.diagonal()).sum()


def _covariance(population: Population, measured: MeasuredLevels, offset_db: float) -> Covariance:
    """Give the covariance of all but the colour."""
    count, banded = len(measured.directions), block_means(population.deviations_db, _BANDS)
    ears = np.einsum("neh,khb->ebnk", ear_harmonics(measured.directions), banded, optimize=True)
    ears = np.ascontiguousarray(ears).reshape(2 * _BANDS, count, -1)
    spread, detail = np.linalg.norm(ears, axis=-1), block_means(population.detail_db, _BANDS)
    error = _banded(measured.uncertainty_db**2 + UNINFORMATIVE_DB2) + _MODEL_ERROR_DB2
    near = nearness(measured.directions, measured.directions)
    within = [
        local_kernel(near, own, own, detail[channel % _BANDS]) + np.diag(error[:, channel])
        for channel, own in enumerate(spread)
    ]
    offsets = Shared(_same_take(measured), np.full((2 * _BANDS,) * 2, offset_db**2))
    return Covariance(ears, _blend_likeness(_BAND_CENTRES), np.array(within, float), (offsets,))


def _colour(measured: MeasuredLevels, colour_db: Float[np.ndarray, "parts"]) -> Shared:
    return Shared(np.ones((len(measured.takes),) * 2), _colour_kernel(colour_db, _BAND_CENTRES))


def _colour_kernel(
    colour_db: Float[np.ndarray, "parts"], bins: Float[np.ndarray, "k"]
) -> Float[np.ndarray, "channels 2*k"]:
    parts = [
        size**2 * np.kron([[1, alike], [alike, 1]], _bell(bins, width))
        for size, (width, alike) in zip(colour_db, _COLOUR_PARTS, strict=True)
    ]
    return np.sum(parts, 0)


def _blend_likeness(bins: Float[np.ndarray, "k"]) -> Float[np.ndarray, "channels 2*k"]:
    return np.kron(_EAR_LIKENESS, np.mean([_bell(bins, width) for width in _BLEND_WIDTHS], 0))


def _local_part(
    population: Population,
    remainder: MeasuredLevels,
    grid: Float[np.ndarray, "m 3"],
    colour_db: float,
) -> Float[np.ndarray, "m 2 bins"]:
    """Pass close to each estimate, as far as it is certain, and fade with the angle from it.

    What all the estimates share is colour too fine for the bands, and does not fade.
    """
    among, (broad, narrow) = (
        nearness(rows, remainder.directions) for rows in (remainder.directions, grid)
    )
    bases = ear_harmonics(remainder.directions), ear_harmonics(grid)
    result = np.zeros((len(grid), 2, BINS))

    def solve(index: int) -> None:
        ears = np.ascontiguousarray(population.deviations_db[:, :, index])
        own, spread = (
            np.sqrt(np.abs(np.vecdot(np.tensordot(basis, ears.T @ ears, 1), basis)))
            for basis in bases
        )
        detail = population.detail_db[index]
        for ear in range(2):
            error = np.diag(remainder.uncertainty_db[:, ear, index] ** 2 + FLOOR_DB2)
            covariance = local_kernel(among, own[:, ear], own[:, ear], detail) + colour_db**2
            weights = np.linalg.solve(covariance + error, remainder.level_db[:, ear, index])
            result[:, ear, index] = (
                spread[:, ear] * (broad @ (own[:, ear] * weights))
                + detail**2 * (narrow @ weights)
                + colour_db**2 * weights.sum()
            )

    with ThreadPoolExecutor(2) as threads:  # NumPy leaves most of this to one core.
        list(threads.map(solve, range(BINS)))
    return result


def nearness(
    rows: Float[np.ndarray, "m 3"], columns: Float[np.ndarray, "n 3"]
) -> Float[np.ndarray, "2 m n"]:
    """Give the local part's broad kernel, and that of detail."""
    angles = angles_deg(rows, columns)
    return np.stack(
        [LOCAL_SHARE * np.exp(-angles / _LOCAL_DEG), np.exp(-0.5 * (angles / _DETAIL_DEG) ** 2)]
    )


def local_kernel(
    near: Float[np.ndarray, "2 m n"],
    rows_db: Float[np.ndarray, "m"],
    columns_db: Float[np.ndarray, "n"],
    detail_db: float,
) -> Float[np.ndarray, "m n"]:
    """Build it from the population's deviation at each row's direction and each column's."""
    return np.outer(rows_db, columns_db) * near[0] + detail_db**2 * near[1]


def _same_take(measured: MeasuredLevels) -> Float[np.ndarray, "n n"]:
    return (measured.takes[:, None] == measured.takes).astype(float)


def _banded(values: Float[np.ndarray, "n 2 bins"]) -> Banded:
    return block_means(values, _BANDS).reshape(len(values), -1)


def ear_harmonics(directions: Float[np.ndarray, "n 3"]) -> Float[np.ndarray, "n 2 harmonics"]:
    flat = harmonics(as_left_ears(directions).reshape(-1, 3), ORDER)
    return flat.reshape(len(directions), 2, flat.shape[1]).astype(np.float32)


def _bell(bins: Float[np.ndarray, "k"], width: float) -> Float[np.ndarray, "bands k"]:
    return np.exp(-0.5 * ((_BAND_CENTRES[:, None] - bins) / width) ** 2)
