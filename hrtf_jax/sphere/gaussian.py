"""This is all that the population's Gaussian believes of a head's levels and ITDs."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from hrtf_jax.dsp.conventions import BINS
from hrtf_jax.io.threads import beside
from hrtf_jax.prior.heads.layout import from_cues, to_cues
from hrtf_jax.prior.population import Population, mean_itds, mean_levels
from hrtf_jax.sphere.crowding import corrected, outlying_rows, solved_rows
from hrtf_jax.sphere.delays import complete_itds, itd_deviations, itd_variance
from hrtf_jax.sphere.deviations import level_deviations
from hrtf_jax.sphere.magnitudes import FLOOR_DB2, UNINFORMATIVE_DB2, MeasuredLevels, complete_levels


class Sphere(NamedTuple):
    level_db: Float[np.ndarray, "m 2 bins"]
    itds: Float[np.ndarray, "m"]  # In samples.
    deviation_db: Float[np.ndarray, "m 2 bins"]
    itd_deviations: Float[np.ndarray, "m"]

    def split(self, count: int) -> tuple["Sphere", "Sphere"]:
        """Give the first so many directions, and the rest."""
        first, rest = zip(*(np.split(field, [count]) for field in self), strict=True)
        return Sphere(*first), Sphere(*rest)


def gaussian_posterior(
    population: Population,
    levels: MeasuredLevels,
    itds: Float[np.ndarray, "n"],
    grid: Float[np.ndarray, "m 3"],
    clean: bool,
) -> tuple[Sphere, list[int]]:
    """Give the posterior, and the takes that were left out as contradictory."""
    if not (solved := solved_rows(levels)).all():
        return _crowded(population, levels, itds, solved, grid, clean)
    of_all = beside(_deviations, population, levels, grid)  # A take is rarely left out.
    level_db, rejected = complete_levels(population, levels, grid, clean)
    kept = ~np.isin(levels.takes, rejected)
    levels = levels.rows(kept)
    completed = complete_itds(population, levels.directions, itds[kept], grid)
    deviations = _deviations(population, levels, grid) if rejected else of_all.result()
    return Sphere(level_db, completed, *deviations), rejected


def _crowded(
    population: Population,
    levels: MeasuredLevels,
    itds: Float[np.ndarray, "n"],
    solved: Bool[np.ndarray, "n"],
    grid: Float[np.ndarray, "m 3"],
    clean: bool,
) -> tuple[Sphere, list[int]]:
    """Do the same where only some rows can be `solved` together."""
    everywhere = np.vstack([grid, levels.directions])
    sphere, rejected = gaussian_posterior(
        population, levels.rows(solved), itds[solved], everywhere, clean
    )
    there, at_takes = sphere.split(len(grid))
    error_db = np.sqrt(levels.uncertainty_db**2 + FLOOR_DB2)
    residual_db = levels.level_db - at_takes.level_db
    if not clean:  # Each take has a gain of its own, and may be wrong.
        variance = error_db**2 + at_takes.deviation_db**2 + UNINFORMATIVE_DB2
        residual_db -= np.average(residual_db, (1, 2), 1 / variance, keepdims=True)
        outlying = levels.takes[outlying_rows(residual_db, variance) & ~solved]
        rejected = sorted({*rejected, *outlying.tolist()})
    kept, unit = ~np.isin(levels.takes, rejected), to_cues(*at_takes[2:])
    residual = to_cues(residual_db, itds - at_takes.itds) / unit
    error = to_cues(error_db, np.sqrt(itd_variance(levels.directions))) / unit
    change, left = corrected(levels.directions[kept], residual[kept], error[kept], grid)
    level_db, completed = map(np.add, there[:2], from_cues(change * to_cues(*there[2:])))
    deviation_db, itd_deviation = map(np.multiply, there[2:], from_cues(left))
    return Sphere(
        level_db, completed, np.sqrt(deviation_db**2 + FLOOR_DB2), itd_deviation
    ), rejected


def gaussian_prior(population: Population, grid: Float[np.ndarray, "m 3"]) -> Sphere:
    none = MeasuredLevels(
        np.zeros((0, 3)), np.zeros((0, 2, BINS)), np.zeros((0, 2, BINS)), np.zeros(0, int)
    )
    means = mean_levels(population, grid), mean_itds(population, grid)
    return Sphere(*means, *_deviations(population, none, grid))


def _deviations(
    population: Population, levels: MeasuredLevels, grid: Float[np.ndarray, "m 3"]
) -> tuple[Float[np.ndarray, "m 2 bins"], Float[np.ndarray, "m"]]:
    return (
        level_deviations(population, levels, grid),
        itd_deviations(population, levels.directions, grid),
    )
