"""This completes a sparse anechoic measurement to the whole sphere."""

import numpy as np
from jaxtyping import Float

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.alignment import align, equivalent_itd, minimum_phase_hrirs
from hrtf_jax.dsp.conventions import FREQUENCIES_HZ, SAMPLE_RATE, decibels
from hrtf_jax.dsp.directions import regular_grid
from hrtf_jax.errors import require
from hrtf_jax.io.listeners import LEVEL_BAND
from hrtf_jax.io.sofa import checked_set
from hrtf_jax.prior.heads.settings import SpherePrior
from hrtf_jax.prior.models import with_prior
from hrtf_jax.prior.population import Population, mean_levels
from hrtf_jax.sphere.magnitudes import ANECHOIC_DB, MAX_TAKES, MeasuredLevels
from hrtf_jax.sphere.posterior import SpherePosterior, posterior_of

_UNMEASURED_DB = 100.0  # The uncertainty above a set's band.
_BAND_SHARE = 0.46  # Of its sample rate, which an anti-aliasing filter leaves whole.
_MIN_SAMPLE_RATE = 8_000


def complete_hrtf(
    measured: HrirSet,
    directions: Float[np.ndarray, "m 3"] | None = None,
    *,
    population: Population | None = None,
    prior: SpherePrior = "score",
) -> HrirSet:
    """Complete the sphere from one listener's anechoic HRIRs at a few directions.

    Args:
        measured: 1 to 128 directions, at any level and sample rate, as `read_sofa` gives them.
        directions: (m, 3) unit vectors to predict at. By default, a grid of 5 degrees.
        population: From `load_population`, in place of the shipped one.
        prior: "gaussian" leaves the population's score prior out.

    Returns:
        Minimum-phase HRIRs with the ITD inside the taps. They keep the measurements' level, rate
        and colour.

    Raises:
        InputError: If the measurements have another shape, are silent, or do not fit their
            directions. Azimuths that only run clockwise are negated, with a warning.
    """
    grid = regular_grid(5) if directions is None else _unit_vectors(directions)
    level_db, itds, *_ = sparse_posterior(with_prior(population, prior), measured, grid).expected()
    completed = HrirSet(minimum_phase_hrirs(level_db, itds), grid, SAMPLE_RATE)
    return completed.resampled(measured.sample_rate)


def sparse_posterior(
    population: Population, measured: HrirSet, grid: Float[np.ndarray, "m 3"]
) -> SpherePosterior:
    hrirs = np.asarray(measured.hrirs, float)
    require(
        hrirs.ndim == 3 and hrirs.shape[1] == 2 and 1 <= len(hrirs) <= MAX_TAKES,
        f"The measured HRIRs have the shape {hrirs.shape}. Give (directions, 2, taps), with 1 to "
        f"{MAX_TAKES} directions.",
    )
    require(
        np.isfinite(hrirs).all() and hrirs.any(-1).all(),
        "A measured HRIR is silent or holds NaN. Leave that direction out.",
    )
    require(
        measured.sample_rate >= _MIN_SAMPLE_RATE,
        f"The sample rate is {measured.sample_rate}. Give it in Hz, from {_MIN_SAMPLE_RATE}.",
    )
    given = _unit_vectors(measured.directions)
    require(len(given) == len(hrirs), "Give one direction for each measured pair of HRIRs.")
    checked = checked_set(HrirSet(hrirs, given, measured.sample_rate), "The measurement")
    hrirs, given, _ = checked.resampled(SAMPLE_RATE)
    level_db = decibels(align(hrirs).hrtf)
    gain_db = np.mean((level_db - mean_levels(population, given))[..., LEVEL_BAND])
    inside = _BAND_SHARE * measured.sample_rate >= FREQUENCIES_HZ
    uncertainty_db = np.where(inside, ANECHOIC_DB, _UNMEASURED_DB) * np.ones_like(level_db)
    levels = MeasuredLevels(given, level_db - gain_db, uncertainty_db, np.arange(len(given)))
    posterior, _ = posterior_of(population, levels, equivalent_itd(hrirs), grid, clean=True)
    there = posterior.there
    return posterior._replace(there=there._replace(level_db=there.level_db + gain_db))


def _unit_vectors(directions: Float[np.ndarray, "n 3"]) -> Float[np.ndarray, "n 3"]:
    vectors = np.asarray(directions, float)
    require(
        vectors.ndim == 2
        and vectors.shape[1] == 3
        and len(vectors)
        and np.allclose(np.linalg.norm(vectors, axis=1), 1, atol=1e-3),
        "Give directions as unit vectors of shape (directions, 3): x ahead, y left and z up. "
        "Degrees and distances are not read.",
    )
    return vectors
