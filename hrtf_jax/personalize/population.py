"""A Gaussian over whole listeners: log-magnitudes and ITDs at every direction.

Each listener is reduced to spherical-harmonic coefficients, so the model can be read at any
direction and fitted to sets on any grid.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hrtf_jax.dsp.alignment import align
from hrtf_jax.dsp.conventions import decibels
from hrtf_jax.dsp.directions import MIRROR, spherical_head_itd
from hrtf_jax.dsp.harmonics import fit_harmonics, harmonics
from hrtf_jax.errors import require
from hrtf_jax.io.arrays import read_arrays, write_arrays
from hrtf_jax.io.sofa import HrirSet, Warn

POPULATION_FORMAT = 1
SHIPPED_POPULATION = Path(__file__).parent / "population.npz"
ORDER = 9
MIN_LISTENERS = 3
_MIN_DIRECTIONS = 30
_MAX_EARS = 200  # Principal components take the place of the ears beyond this, to bound the size.
_ITD_OUTLIER = 4.0  # Samples off the smooth fit: the alignment has jumped to another path.


class Population(NamedTuple):
    """Of a left ear; a right ear is the left ear of the mirrored direction.

    A listener is `mean + deviations.T @ z`, for white z, plus detail too fine for the harmonics.
    """

    mean_db: Float[np.ndarray, "harmonics bins"]
    deviations_db: Float[np.ndarray, "ears harmonics bins"]
    detail_db: Float[np.ndarray, "bins"]  # RMS of what the harmonics miss.
    mean_itd: Float[np.ndarray, "harmonics"]  # In samples, over the spherical head's.
    deviations_itd: Float[np.ndarray, "listeners harmonics"]


def fit_population(listeners: Iterable[HrirSet], warn: Warn) -> Population:
    ears, itds, details = [], [], []
    for listener in listeners:
        if len(listener.directions) < _MIN_DIRECTIONS:
            warn(f"Skipped a listener with only {len(listener.directions)} directions.")
            continue
        aligned = align(listener.hrirs)
        for ear, directions in enumerate((listener.directions, listener.directions * MIRROR)):
            level = decibels(aligned.hrtf[:, ear])
            ears.append(fit_harmonics(directions, level, ORDER))
            details.append(np.mean((level - harmonics(directions, ORDER) @ ears[-1]) ** 2, 0))
            itds.append(_smooth_itd(directions, aligned.itd * (1 - 2 * ear)))
    require(
        len(ears) >= 2 * MIN_LISTENERS,
        f"Fewer than {MIN_LISTENERS} listeners have {_MIN_DIRECTIONS} or more directions. "
        "Add SOFA files that cover the sphere.",
    )
    mean_db, deviations_db = _mean_and_root(np.array(ears))
    mean_itd, deviations_itd = _mean_and_root(np.array(itds))
    return Population(
        mean_db, deviations_db, np.sqrt(np.mean(details, 0)), mean_itd, deviations_itd
    )


def save_population(path: Path, population: Population) -> None:
    halved = population._replace(deviations_db=population.deviations_db.astype(np.float16))
    write_arrays(path, {"format_version": POPULATION_FORMAT, **halved._asdict()})


def load_population(path: str | Path | None = None) -> Population:
    """The shipped model, or one that `hrtf-jax fit-population` wrote."""
    path = SHIPPED_POPULATION if path is None else Path(path)
    version = read_arrays(path, ["format_version"])["format_version"]
    require(
        version == POPULATION_FORMAT,
        f"{path}: has format version {version}, and this hrtf_jax reads version "
        f"{POPULATION_FORMAT}. Upgrade hrtf_jax, or fit the model again.",
    )
    arrays = read_arrays(path, Population._fields)
    return Population(**{name: array.astype(np.float32) for name, array in arrays.items()})


def _smooth_itd(directions: Float[np.ndarray, "n 3"], itd: Float[np.ndarray, "n"]) -> np.ndarray:
    excess = itd - spherical_head_itd(directions)
    fitted = np.zeros_like(excess)
    for _ in range(4):
        limited = fitted + np.clip(excess - fitted, -_ITD_OUTLIER, _ITD_OUTLIER)
        coefficients = fit_harmonics(directions, limited, ORDER)
        fitted = harmonics(directions, ORDER) @ coefficients
    return coefficients


def _mean_and_root(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = samples.mean(0)
    root = (samples - mean).reshape(len(samples), -1) / np.sqrt(len(samples) - 1)
    if len(root) > _MAX_EARS:
        root = np.linalg.eigh(root @ root.T)[1][:, -_MAX_EARS:].T @ root
    return mean, root.reshape(-1, *mean.shape)
