"""A trained prior on disk: `prior.json`, `network.npz` and `gaussian.npz` in one folder."""

import dataclasses
import functools
from pathlib import Path
from typing import Any

import jax
import numpy as np

from hrtf_jax.errors import InputError, require
from hrtf_jax.io.arrays import read_arrays, write_arrays
from hrtf_jax.io.atomic import read_versioned, write_versioned
from hrtf_jax.io.settings import override
from hrtf_jax.prior.denoiser import Prior
from hrtf_jax.prior.features import Normalisation
from hrtf_jax.prior.gaussian import GaussianPrior
from hrtf_jax.prior.network import parameter_shapes
from hrtf_jax.prior.settings import TrainingSettings

PRIOR_FORMAT = 1
SHIPPED_PRIOR = Path(__file__).parent / "shipped"
_PAPER = Path("paper")


def load_prior(folder: str | Path | None = None) -> Prior:
    """The shipped prior, or the one in `folder`: a training run or its `prior` folder.

    "paper" is the paper's network, which ships too, unless a folder of that name holds a prior.
    """
    if folder is None:
        return _shipped(SHIPPED_PRIOR)
    folder = Path(folder)
    if (folder / "prior" / "prior.json").is_file():
        folder = folder / "prior"
    if folder == _PAPER and not (folder / "prior.json").is_file():
        return _shipped(SHIPPED_PRIOR / _PAPER)
    return _read(folder)


def shipped_prior(name: str) -> Prior:
    """By the name that `Settings.prior` gives it."""
    return _shipped(SHIPPED_PRIOR / _PAPER if name == "paper" else SHIPPED_PRIOR)


def save_prior(
    folder: Path, prior: Prior, settings: TrainingSettings, provenance: dict[str, Any]
) -> None:
    gaussian = prior.gaussian._replace(eigenvectors=prior.gaussian.eigenvectors.astype(np.float16))
    write_arrays(folder / "gaussian.npz", gaussian._asdict() | prior.normalisation._asdict())
    write_arrays(folder / "network.npz", prior.parameters)
    content = {"settings": dataclasses.asdict(settings), **provenance}
    write_versioned(folder / "prior.json", PRIOR_FORMAT, content)


@functools.cache
def _shipped(folder: Path) -> Prior:
    return _read(folder)


def _read(folder: Path) -> Prior:
    description = folder / "prior.json"
    require(
        description.is_file(),
        f"{folder}: holds no prior.json. Give the --out folder of a training run.",
    )
    stored = read_versioned(description, PRIOR_FORMAT)
    try:
        settings = override(TrainingSettings(), stored.get("settings")).network
    except InputError as error:
        raise InputError(f"{description}: {error}") from error
    shapes = parameter_shapes(settings)
    parameters = read_arrays(folder / "network.npz", shapes)
    fitted = read_arrays(folder / "gaussian.npz", GaussianPrior._fields + Normalisation._fields)
    require(
        all(parameters[name].shape == shape for name, shape in shapes.items()),
        f"{folder}: network.npz does not match prior.json. Copy all files from one run.",
    )
    # A first call under `jit` must not leave tracers in the cache.
    with jax.ensure_compile_time_eval():
        weights, values = jax.tree.map(
            lambda array: jax.device_put(array.astype(np.float32)), (parameters, fitted)
        )
    normalisation = Normalisation(values.pop("offset"), values.pop("scale"))
    return Prior(weights, normalisation, GaussianPrior(**values), settings)
