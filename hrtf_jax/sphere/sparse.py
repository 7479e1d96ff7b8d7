"""This completes a sparse anechoic measurement to the whole sphere."""

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.alignment import align, equivalent_itd, minimum_phase_hrirs
from hrtf_jax.dsp.conventions import FREQUENCIES_HZ, SAMPLE_RATE, decibels
from hrtf_jax.dsp.directions import regular_grid
from hrtf_jax.errors import require
from hrtf_jax.io.listeners import LEVEL_BAND
from hrtf_jax.io.sofa import checked_set, require_anechoic
from hrtf_jax.prior.heads.settings import SpherePrior
from hrtf_jax.prior.models import with_prior
from hrtf_jax.prior.population import Population, mean_levels
from hrtf_jax.sphere.deviations import overall_db
from hrtf_jax.sphere.magnitudes import ANECHOIC_DB, MeasuredLevels
from hrtf_jax.sphere.posterior import SpherePosterior, posterior_of
from hrtf_jax.tuples import KeepsAttributes

_UNMEASURED_DB = 100.0  # The uncertainty above a set's band.
_BAND_SHARE = 0.46  # Of its sample rate, which an anti-aliasing filter leaves whole.
_MIN_SAMPLE_RATE = 8_000
_SAMPLES_AT_ONCE = 1 << 18  # Which bounds the memory of aligning them.


class CompletedSet(KeepsAttributes, HrirSet):  # type: ignore[misc]
    """This set also says how unsure it is, as the standard deviation of each level."""

    uncertainty_db: Float[np.ndarray, "directions 2 bins"]

    @property
    def overall_uncertainty_db(self) -> Float[np.ndarray, "directions"]:
        return overall_db(self.uncertainty_db)


def complete_hrtf(
    measured: HrirSet,
    directions: Float[np.ndarray, "m 3"] | None = None,
    *,
    population: Population | None = None,
    prior: SpherePrior = "score",
    uncertainty_db: ArrayLike | None = None,
) -> CompletedSet:
    """Complete the sphere from one listener's anechoic HRIRs.

    Args:
        measured: Any number of directions, at any level and rate, as `read_sofa` gives them.
        directions: (m, 3) unit vectors to predict at. By default, a grid of 5 degrees.
        population: From `load_population`, in place of the shipped one.
        prior: "gaussian" leaves the population's score prior out.
        uncertainty_db: The standard deviation of the measured levels: one number, one for each
            direction, or (directions, 2, 128). By default it is 0.1, as in a good chamber.

    Returns:
        Minimum-phase HRIRs with the ITD inside the taps. They keep the measurements' level, rate
        and colour. This `HrirSet` also has their `uncertainty_db`, (m, 2, 128).

    Raises:
        InputError: If the measurements have another shape, are silent, hold a room, or do not
            fit their directions. Azimuths that only run clockwise are negated, with a warning.
    """
    grid = regular_grid(5) if directions is None else _unit_vectors(directions)
    posterior = sparse_posterior(with_prior(population, prior), measured, grid, uncertainty_db)
    level_db, itds, deviation_db, _ = posterior.expected()
    completed = HrirSet(minimum_phase_hrirs(level_db, itds), grid, SAMPLE_RATE)
    return CompletedSet(*completed.resampled(measured.sample_rate)).having(
        uncertainty_db=deviation_db
    )


def sparse_posterior(
    population: Population,
    measured: HrirSet,
    grid: Float[np.ndarray, "m 3"],
    uncertainty_db: ArrayLike | None = None,
) -> SpherePosterior:
    hrirs = np.asarray(measured.hrirs, float)
    require(
        hrirs.ndim == 3 and hrirs.shape[1] == 2 and len(hrirs),
        f"The measured HRIRs have the shape {hrirs.shape}. Give (directions, 2, taps).",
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
    require_anechoic(checked, "The measurement")
    hrirs, given, _ = checked.resampled(SAMPLE_RATE)
    parts = np.array_split(hrirs, -(-hrirs.size // _SAMPLES_AT_ONCE))
    level_db = np.concatenate([decibels(align(part).hrtf) for part in parts])
    itds = np.concatenate([equivalent_itd(part) for part in parts])
    gain_db = np.mean((level_db - mean_levels(population, given))[..., LEVEL_BAND])
    inside = _BAND_SHARE * measured.sample_rate >= FREQUENCIES_HZ
    error_db = np.where(inside, _stated_db(uncertainty_db, level_db.shape), _UNMEASURED_DB)
    levels = MeasuredLevels(given, level_db - gain_db, error_db, np.arange(len(given)))
    posterior, _ = posterior_of(population, levels, itds, grid, clean=True)
    there = posterior.there
    return posterior._replace(there=there._replace(level_db=there.level_db + gain_db))


def _stated_db(
    uncertainty_db: ArrayLike | None, shape: tuple[int, ...]
) -> Float[np.ndarray, "n 2 bins"]:
    stated = np.asarray(ANECHOIC_DB if uncertainty_db is None else uncertainty_db, float)
    require(
        stated.shape in ((), shape[:1], shape)
        and np.all((stated >= 0) & (stated <= _UNMEASURED_DB)),
        f"Give the uncertainty as 0 to {_UNMEASURED_DB:g} dB: one number, one for each of the "
        f"{shape[0]} directions, or an array of shape {shape}.",
    )
    return np.broadcast_to(stated.T, shape[::-1]).T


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
