"""This is a Gaussian over whole listeners: log-magnitudes and ITDs at every direction.

It is held as spherical-harmonic coefficients, so it can be read at any direction.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hrtf_jax.dsp.alignment import minimum_phase_hrirs
from hrtf_jax.dsp.directions import as_left_ears, spherical_head_itd
from hrtf_jax.dsp.harmonics import evaluate, harmonics
from hrtf_jax.errors import require
from hrtf_jax.io.arrays import read_arrays, write_arrays
from hrtf_jax.prior.heads.denoiser import HeadPrior
from hrtf_jax.prior.heads.store import as_arrays, read_head_prior
from hrtf_jax.tuples import KeepsAttributes

POPULATION_FORMAT, _GAUSSIAN_FORMAT = 3, 2  # With a score prior, and without.
POPULATION_FILE = "population.npz"
SHIPPED_POPULATION = Path(__file__).parent / "shipped" / POPULATION_FILE
ORDER = 9  # Of all but the mean levels, which may be finer.
_STEP_DB = 0.35  # To which an ear's coefficients are stored: an error of 0.3 dB over the sphere.


class _Gaussian(NamedTuple):
    mean_db: Float[np.ndarray, "fine bins"]
    deviations_db: Float[np.ndarray, "ears harmonics bins"]
    detail_db: Float[np.ndarray, "bins"]
    mean_itd: Float[np.ndarray, "harmonics"]
    deviations_itd: Float[np.ndarray, "listeners harmonics"]
    laboratories_db: Float[np.ndarray, "laboratories fine bins"]


class Population(KeepsAttributes, _Gaussian):  # type: ignore[misc]
    """This is a Gaussian over whole listeners, in spherical harmonics, from `load_population`.

    It describes a left ear, and a right ear is the left ear of the mirrored direction. A listener
    is `mean + deviations.T @ z` for white z, plus their laboratory's departure and fine detail.

    Attributes:
        mean_db: (harmonics, 128), the mean magnitudes at `FREQUENCIES_HZ`, to order 9 or finer.
        deviations_db: (ears, 100, 128), how the training ears depart from their mean.
        detail_db: (128,), the RMS of what the harmonics miss.
        mean_itd: (100,), the mean ITD less a spherical head's, in samples at 44.1 kHz.
        deviations_itd: (listeners, 100), how the training listeners depart from that.
        laboratories_db: (laboratories, harmonics, 128), each one's departure from the mean.
        score_prior: The network that corrects the Gaussian, or None for the Gaussian alone. It is
            left out when the tuple is unpacked.
    """

    score_prior: HeadPrior | None = None
    __hash__ = object.__hash__  # So that what follows from one can be cached.


def mean_levels(
    population: Population, directions: Float[np.ndarray, "n 3"]
) -> Float[np.ndarray, "n 2 bins"]:
    return at_ears(population.mean_db, directions)


def mean_itds(
    population: Population, directions: Float[np.ndarray, "n 3"]
) -> Float[np.ndarray, "n"]:
    return spherical_head_itd(directions) + harmonics(directions, ORDER) @ population.mean_itd


def mean_hrirs(
    population: Population, directions: Float[np.ndarray, "n 3"]
) -> Float[np.ndarray, "n 2 taps"]:
    """Give the mean listener's set, which is the best guess for one who records nothing."""
    return minimum_phase_hrirs(
        mean_levels(population, directions), mean_itds(population, directions)
    )


def at_ears(
    coefficients: Float[np.ndarray, "harmonics bins"], directions: Float[np.ndarray, "n 3"]
) -> Float[np.ndarray, "n 2 bins"]:
    return evaluate(coefficients, as_left_ears(directions).reshape(-1, 3)).reshape(
        len(directions), 2, -1
    )


def save_population(path: Path, population: Population) -> None:
    step = _STEP_DB / np.sqrt(len(population.deviations_db))
    rounded = population._replace(
        deviations_db=np.round(population.deviations_db / step).astype(np.int16)
    )
    arrays = {"format_version": _GAUSSIAN_FORMAT, "step_db": step, **rounded._asdict()}
    if population.score_prior is not None:
        arrays |= {"format_version": POPULATION_FORMAT, **as_arrays(population.score_prior)}
    write_arrays(path, arrays, compressed=True)


def load_population(path: str | Path | None = None) -> Population:
    """Load the model from which `personalize_hrtf` and `complete_hrtf` complete the sphere.

    Args:
        path: A file that `hrtf-jax fit-population` wrote, in any release, or the folder of a run of
            `hrtf-jax train --whole-heads`. By default, the shipped model.

    Returns:
        What those two take as `population`.

    Raises:
        InputError: If the file is damaged, or of a later format.
    """
    path = SHIPPED_POPULATION if path is None else Path(path)
    path = path / POPULATION_FILE if path.is_dir() else path
    version = read_arrays(path, ["format_version"])["format_version"].tolist()
    require(
        version in (1, _GAUSSIAN_FORMAT, POPULATION_FORMAT),
        f"{path}: has format version {version}, and this hrtf_jax reads up to version "
        f"{POPULATION_FORMAT}. Upgrade hrtf_jax, or fit the model again.",
    )
    if version == 1:  # It is of one laboratory, and is not rounded.
        arrays = read_arrays(path, Population._fields[:-1])
        arrays["laboratories_db"] = np.zeros_like(arrays["mean_db"])[None]
    else:
        arrays = read_arrays(path, [*Population._fields, "step_db"])
        arrays["deviations_db"] = arrays["deviations_db"] * np.float32(arrays.pop("step_db"))
    gaussian = Population(**{name: np.asarray(array, np.float32) for name, array in arrays.items()})
    if version < POPULATION_FORMAT:
        return gaussian
    return gaussian.having(score_prior=read_head_prior(path, trusted=path == SHIPPED_POPULATION))
