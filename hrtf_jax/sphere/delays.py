"""This finds the ITD at every direction from that at a few, by Gaussian-process regression."""

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from hrtf_jax.dsp.directions import angles_deg, ring, spherical_head_itd, to_degrees
from hrtf_jax.dsp.harmonics import harmonics
from hrtf_jax.prior.population import ORDER, Population, mean_itds

_HEAD_SIZE = 0.04  # Beyond the training set's own spread, for a child or a large head.
_LOCAL, _LOCAL_DEG = 0.4, 25.0
_ERROR, _LATERAL_ERROR = 0.3, 1.0  # In samples: the far ear's onset is the harder to find.
_FREEDOM = 3  # Of an ITD's error, as Student's t.
_MISTYPED_DEG = 15.0  # By which a typed azimuth may be corrected, if it states no tolerance.
_REACH_DEVIATIONS = 1.5  # How many standard deviations of a wrong azimuth that is.
# Tuned on the validation listeners, with no, one and every azimuth wrong.
_LEAST_MISTYPED, _CUE_FREEDOM, _LEAST_CORRECTION_DEG = 0.25, 8, 3.0
_SURE = 0.7  # At even odds, 4 of 950 right azimuths were moved, and at these none.
_FEWEST_DIRECTIONS = 4
_ABEAM_DEG = 20  # This near to a side, the ITD tells of the head's size, and not of the azimuth.
_ROUNDS = 8


def complete_itds(
    population: Population,
    directions: Float[np.ndarray, "n 3"],
    itds: Float[np.ndarray, "n"],
    grid: Float[np.ndarray, "m 3"],
) -> Float[np.ndarray, "m"]:
    """Complete them in samples. Errors are heavy-tailed, so a poor fit is trusted less."""
    residual = itds - mean_itds(population, directions)
    among = _kernel(population, directions, directions)
    variance = usual = itd_variance(directions)
    for _ in range(_ROUNDS):
        weights = np.linalg.solve(among + np.diag(variance), residual)
        variance = (_FREEDOM * usual + (residual - among @ weights) ** 2) / (_FREEDOM + 1)
    return mean_itds(population, grid) + _kernel(population, grid, directions) @ weights


def itd_deviations(
    population: Population, directions: Float[np.ndarray, "n 3"], grid: Float[np.ndarray, "m 3"]
) -> Float[np.ndarray, "m"]:
    """Say how unsure `complete_itds` is, in samples."""
    among = _kernel(population, directions, directions) + np.diag(itd_variance(directions))
    across = _kernel(population, grid, directions)
    before = np.sum(_modes(population, grid) ** 2, -1) + _LOCAL**2 + _ERROR**2
    return np.sqrt(before - np.vecdot(across @ np.linalg.inv(among), across))


def azimuth_corrections(
    population: Population,
    directions: Float[np.ndarray, "n 3"],
    itds: Float[np.ndarray, "n"],
    typed: Bool[np.ndarray, "n"],
    tolerances_deg: Float[np.ndarray, "typed"],
) -> Float[np.ndarray, "n"]:
    """Give degrees to add to each `typed` azimuth, or 0 unless it is clearly wrong.

    Each ITD is held against what all the others predict. The share of wrong azimuths is learnt
    too, so that a carefully measured set is left alone. An azimuth that has a tolerance is sure to
    be somewhat wrong, and gets its posterior mean.
    """
    corrections, nominal = np.zeros(len(itds)), tolerances_deg > 0
    if not typed.any() or (len(itds) < _FEWEST_DIRECTIONS and not nominal.any()):
        return corrections
    offsets, chances = _offset_chances(tolerances_deg)
    expected, usual = mean_itds(population, directions), itd_variance(directions)
    around = [ring(azimuth + offsets, up) for azimuth, up in to_degrees(directions[typed])]
    changes = np.stack([mean_itds(population, one) for one in around]) - expected[typed, None]
    # Any error makes an ITD from the side shorter, which must not pass for a small head.
    shift = nominal * np.vecdot(changes, chances)
    changes -= shift[:, None]
    expected[typed] += shift
    among, wrong = _kernel(population, directions, directions), np.where(nominal, 1, 0.5)
    missed, variance = (itds - expected)[typed, None], (among.diagonal() + usual)[typed, None]
    for _ in range(_ROUNDS):
        # An ITD that no offset explains must not draw the others after it.
        beyond = np.min((missed - changes) ** 2 - variance, -1, where=chances > 0, initial=np.inf)
        doubt = np.zeros(len(itds))
        doubt[typed] = wrong * np.vecdot(changes**2, chances) + beyond.clip(0)
        precision = np.linalg.inv(among + np.diag(usual + doubt))
        variance = (1 / precision.diagonal() - doubt)[typed, None]
        missed = (precision @ (itds - expected) / precision.diagonal())[typed, None]
        moved = chances * _likelihood(missed - changes, variance)
        share = max((wrong[~nominal].sum() + 1) / (np.sum(~nominal) + 2), _LEAST_MISTYPED)
        if_wrong = share * moved.sum(-1)
        if_right = (1 - share) * _likelihood(missed, variance)[:, 0] * ~nominal
        wrong = if_wrong / (if_wrong + if_right)
    abeam = np.abs(to_degrees(directions[typed])[:, 0] % 180 - 90) <= _ABEAM_DEG
    clear = (wrong > _SURE) & ~abeam & (len(itds) >= _FEWEST_DIRECTIONS)
    found = np.where(nominal, moved @ offsets / moved.sum(-1), offsets[moved.argmax(-1)] * clear)
    corrections[typed] = found * (np.abs(found) >= _LEAST_CORRECTION_DEG)
    return corrections


def _offset_chances(
    tolerances_deg: Float[np.ndarray, "n"],
) -> tuple[Float[np.ndarray, "offsets"], Float[np.ndarray, "n offsets"]]:
    """Give the degrees by which azimuths may be off, and each one's chance for a wrong azimuth."""
    reach = np.where(tolerances_deg > 0, tolerances_deg, _MISTYPED_DEG)[:, None]
    offsets = np.arange(-np.ceil(reach.max()), np.ceil(reach.max()) + 1)
    costs = np.where(
        np.abs(offsets) <= reach, 0.5 * (_REACH_DEVIATIONS * offsets / reach) ** 2, np.inf
    )
    return offsets, special.softmax(-costs, -1)


def _likelihood(error: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return (1 + error**2 / variance / _CUE_FREEDOM) ** (-(_CUE_FREEDOM + 1) / 2)


def itd_variance(directions: Float[np.ndarray, "n 3"]) -> Float[np.ndarray, "n"]:
    return _ERROR**2 + (_LATERAL_ERROR * directions[:, 1] ** 2) ** 2


def _kernel(
    population: Population, rows: Float[np.ndarray, "m 3"], columns: Float[np.ndarray, "n 3"]
) -> Float[np.ndarray, "m n"]:
    local = _LOCAL**2 * np.exp(-0.5 * (angles_deg(rows, columns) / _LOCAL_DEG) ** 2)
    return _modes(population, rows) @ _modes(population, columns).T + local


def _modes(population: Population, at: Float[np.ndarray, "n 3"]) -> Float[np.ndarray, "n modes"]:
    size = _HEAD_SIZE * spherical_head_itd(at)[:, None]
    return np.hstack([harmonics(at, ORDER) @ population.deviations_itd.T, size])
