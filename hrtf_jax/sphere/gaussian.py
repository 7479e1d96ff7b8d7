"""This is all that the population's Gaussian believes of a head's levels and ITDs."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hrtf_jax.dsp.conventions import BINS
from hrtf_jax.prior.population import Population, mean_itds, mean_levels
from hrtf_jax.sphere.delays import complete_itds, itd_deviations
from hrtf_jax.sphere.deviations import level_deviations
from hrtf_jax.sphere.magnitudes import MeasuredLevels, complete_levels


class Sphere(NamedTuple):
    level_db: Float[np.ndarray, "m 2 bins"]
    itds: Float[np.ndarray, "m"]  # In samples.
    deviation_db: Float[np.ndarray, "m 2 bins"]
    itd_deviations: Float[np.ndarray, "m"]


def gaussian_posterior(
    population: Population,
    levels: MeasuredLevels,
    itds: Float[np.ndarray, "n"],
    grid: Float[np.ndarray, "m 3"],
    clean: bool,
) -> tuple[Sphere, list[int]]:
    """Give the posterior, and the takes that were left out as contradictory."""
    level_db, rejected = complete_levels(population, levels, grid, clean)
    kept = ~np.isin(levels.takes, rejected)
    levels = levels.rows(kept)
    completed = complete_itds(population, levels.directions, itds[kept], grid)
    return Sphere(level_db, completed, *_deviations(population, levels, grid)), rejected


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
