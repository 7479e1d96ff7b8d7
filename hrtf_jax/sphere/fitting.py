"""This fits the population model to the listeners of several laboratories, on any grids.

Each laboratory has a colour, and directional habits, that are not its listeners'. So ears count
from their own laboratory's mean. Where a laboratory measured nothing, the others stand in.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.alignment import align
from hrtf_jax.dsp.conventions import decibels
from hrtf_jax.dsp.directions import MIRROR, angles_deg, even_sphere, spherical_head_itd
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.dsp.harmonics import evaluate, fit_harmonics
from hrtf_jax.errors import require
from hrtf_jax.io.listeners import laboratory_shares
from hrtf_jax.io.sofa import Warn
from hrtf_jax.prior.population import ORDER, Population

MIN_LISTENERS = 3
_MIN_DIRECTIONS = 30
_MEAN_ORDER = 12  # On the validation listeners, 0.03 dB better than the ears' order.
_MAX_EARS = 500  # Principal components take the place of the ears beyond this, to bound the size.
_ITD_OUTLIER = 4.0  # Samples off the smooth fit: the alignment has jumped to another path.
_POINTS = even_sphere(600)
_COVERED_DEG = (28, 14)  # From the nearest measurement: not at all, and fully.


class Ears(NamedTuple):
    """These are one laboratory's ears at `_POINTS`, as left ears."""

    level_db: Float[np.ndarray, "ears points bins"]
    itd: Float[np.ndarray, "ears points 1"]  # Over the spherical head's.
    covered: Float[np.ndarray, "ears points 1"]  # From 0 to 1. Elsewhere the values are invented.
    detail: Float[np.ndarray, "ears bins"]  # The variance that harmonics of `ORDER` miss.


def fit_population(laboratories: Iterable[Iterable[HrirSet]], warn: Warn) -> Population:
    return fitted_to([ears_of(some) for some in dense_enough(laboratories, warn) if some])


def dense_enough(laboratories: Iterable[Iterable[HrirSet]], warn: Warn) -> list[list[HrirSet]]:
    """Give each laboratory's listeners that cover the sphere."""

    def dense(listener: HrirSet) -> bool:
        if len(listener.directions) < _MIN_DIRECTIONS:
            warn(f"Skipped a listener with only {len(listener.directions)} directions.")
        return len(listener.directions) >= _MIN_DIRECTIONS

    return [list(filter(dense, listeners)) for listeners in laboratories]


def fitted_to(ears: Sequence[Ears]) -> Population:
    require(
        sum(len(some.itd) for some in ears) >= 2 * MIN_LISTENERS,
        f"Fewer than {MIN_LISTENERS} listeners have {_MIN_DIRECTIONS} or more directions. "
        "Add SOFA files that cover the sphere.",
    )
    return population_of(ears)


def population_of(measured: Sequence[Ears]) -> Population:
    counts = [len(ears.itd) for ears in measured]
    shares = laboratory_shares(counts)
    covered = np.stack([ears.covered.mean(0) for ears in measured])
    weights = shares[:, None, None] * covered
    means = np.stack([_mean(ears.level_db, ears.covered) for ears in measured])
    colours = _mean((means - _mean(means, weights)).swapaxes(0, 1), covered.min(0)[:, None])
    mean_db = _mean(means - colours[:, None], weights)
    departures = covered * (means - mean_db) + (1 - covered) * colours[:, None]
    mean_itd = _mean(np.stack([_mean(ears.itd, ears.covered) for ears in measured]), weights)
    scales = np.sqrt(shares / np.subtract(counts, 1))
    levels = [
        scale * _deviations(ears.level_db - mean, ears.covered)
        for ears, mean, scale in zip(measured, means, scales, strict=True)
    ]
    itds = [
        scale * _deviations(ears.itd - mean_itd, ears.covered)[..., 0]
        for ears, scale in zip(measured, scales, strict=True)
    ]
    fields = (
        fit_harmonics(_POINTS, mean_db, _MEAN_ORDER),
        _at_most(np.concatenate(levels), _MAX_EARS),
        np.sqrt(shares @ [ears.detail.mean(0) for ears in measured]),
        fit_harmonics(_POINTS, mean_itd[:, 0], ORDER),
        _at_most(np.concatenate(itds), (ORDER + 1) ** 2),
        np.stack([fit_harmonics(_POINTS, one, _MEAN_ORDER) for one in departures]),
    )
    return Population(*(field.astype(np.float32) for field in fields))


def ears_of(listeners: Iterable[HrirSet]) -> Ears:
    """Give each listener's left ear, and then their right."""
    rows = []
    for listener in listeners:
        aligned = align(listener.hrirs)
        for ear, directions in enumerate((listener.directions, listener.directions * MIRROR)):
            level = decibels(aligned.hrtf[:, ear])
            fine = fit_harmonics(directions, level, _MEAN_ORDER)
            smooth = evaluate(fit_harmonics(directions, level, ORDER), directions)
            row = (
                evaluate(fine, _POINTS),
                evaluate(smooth_itd(directions, aligned.itd * (1 - 2 * ear)), _POINTS)[:, None],
                ramp(angles_deg(_POINTS, directions).min(-1, keepdims=True), *_COVERED_DEG),
                np.mean((level - smooth) ** 2, 0),
            )
            rows.append([field.astype(np.float32) for field in row])
    return Ears(*map(np.stack, zip(*rows, strict=True)))


def smooth_itd(directions: Float[np.ndarray, "n 3"], itd: Float[np.ndarray, "n"]) -> np.ndarray:
    excess = itd - spherical_head_itd(directions)
    fitted = np.zeros_like(excess)
    for _ in range(4):
        limited = fitted + np.clip(excess - fitted, -_ITD_OUTLIER, _ITD_OUTLIER)
        coefficients = fit_harmonics(directions, limited, ORDER)
        fitted = evaluate(coefficients, directions)
    return coefficients


def _mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Average over the first axis. Where nothing has any weight, all count alike."""
    weights = weights + np.float32(1e-6)
    return np.sum(values * weights, 0) / weights.sum(0)


def _deviations(
    residual: Float[np.ndarray, "ears points k"], covered: Float[np.ndarray, "ears points 1"]
) -> Float[np.ndarray, "ears harmonics k"]:
    """Where an ear was not measured, it departs from the mean as it does on average elsewhere."""
    average = _mean(residual.swapaxes(0, 1), covered.swapaxes(0, 1))[:, None]
    transform = fit_harmonics(_POINTS, np.eye(len(_POINTS)), ORDER).astype(np.float32)
    return transform @ (covered * residual + (1 - covered) * average)


def _at_most(root: np.ndarray, rows: int) -> np.ndarray:
    if len(root) <= rows:
        return root
    flat = root.reshape(len(root), -1)
    return np.tensordot(np.linalg.eigh(flat @ flat.T)[1][:, -rows:].T, root, 1)
