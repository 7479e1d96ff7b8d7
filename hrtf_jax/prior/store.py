"""A trained prior is stored as `prior.json`, `network.npz` and `gaussian.npz` in one folder."""

import dataclasses
import functools
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from hrtf_jax.errors import about, require
from hrtf_jax.io.arrays import read_arrays, write_arrays
from hrtf_jax.io.atomic import read_with_version, write_versioned
from hrtf_jax.io.settings import override
from hrtf_jax.prior.denoiser import Prior
from hrtf_jax.prior.features import FEATURES, Normalisation
from hrtf_jax.prior.gaussian import GaussianPrior
from hrtf_jax.prior.settings import VERSION_1, NetworkSettings, TrainingSettings

PRIOR_FORMAT, _UNET_FORMAT = 3, 2  # With a network of the user's own, and without.
SHIPPED_PRIOR = Path(__file__).parent / "shipped"
SHIPPED = {"default": SHIPPED_PRIOR, "paper": SHIPPED_PRIOR / "paper"}
_ONLY_LABORATORY = "training set"  # Version 1 gave it no name.
_LOWER = np.tri(FEATURES, dtype=bool)  # Only this half of a root is stored.
_FIELDS = ("offset", "scale", "anchor_means")


def load_prior(folder: str | Path | None = None, architecture: type | None = None) -> Prior:
    """Load a prior, of any release.

    Args:
        folder: A training run, or its `prior` folder. None and "default" are the shipped prior,
            and "paper" is the paper's network, unless a folder of that name holds a prior.
        architecture: The class that `train_prior` was given, if any. No code is stored with a
            prior.

    Returns:
        A pytree of float32 arrays on the default device.

    Raises:
        InputError: If its files are missing, damaged, of a later format or of another network.
    """
    folder = SHIPPED_PRIOR if folder is None else Path(folder)
    if (folder / "prior" / "prior.json").is_file():
        folder = folder / "prior"
    if str(folder) in SHIPPED and not (folder / "prior.json").is_file():
        folder = SHIPPED[str(folder)]
    return (_read_once if folder.is_relative_to(SHIPPED_PRIOR) else _read)(folder, architecture)


def save_prior(
    folder: Path, prior: Prior, settings: TrainingSettings, provenance: dict[str, Any]
) -> None:
    """The roots must be triangular, as those of `untrained_prior` are."""
    means, roots = map(np.asarray, prior.gaussians)
    fitted = {"anchor_means": means, "roots": roots[..., _LOWER].astype(np.float16)}
    write_arrays(folder / "gaussian.npz", fitted | prior.normalisations._asdict())
    write_arrays(folder / "network.npz", prior.parameters)
    content = {"settings": dataclasses.asdict(settings), "laboratories": prior.laboratories}
    version = _UNET_FORMAT
    if prior.architecture is not None:
        version, content["architecture"] = PRIOR_FORMAT, prior.architecture.__name__
    write_versioned(folder / "prior.json", version, content | provenance)


def _read(folder: Path, architecture: type | None) -> Prior:
    description = folder / "prior.json"
    require(
        description.is_file(),
        f"{folder}: holds no prior.json. Give the --out folder of a training run.",
    )
    version, stored = read_with_version(description, PRIOR_FORMAT)
    own = stored.get("architecture")
    require(
        own == getattr(architecture, "__name__", architecture),
        f"{folder}: was trained with the network {own}. Load it from Python, and give that class "
        "to `load_prior` as `architecture`."
        if own
        else f"{folder}: was trained with the U-Net. Leave out `architecture`.",
    )
    defaults = VERSION_1 if version == 1 else TrainingSettings()
    with about(description):
        settings = override(defaults, stored.get("settings")).network
    # The shipped arrays need no check, which would build the network and take half a second.
    shapes = {} if folder.is_relative_to(SHIPPED_PRIOR) else _shapes(architecture, settings)
    parameters = read_arrays(folder / "network.npz", shapes or None)
    fitted = (_gaussian_1 if version == 1 else _gaussian)(folder / "gaussian.npz")
    names = stored.get("laboratories") if version > 1 else [_ONLY_LABORATORY]
    require(
        all(parameters[name].shape == shape for name, shape in shapes.items())
        and isinstance(names, list)
        and all(len(array) == len(names) for array in fitted),
        f"{folder}: its arrays do not match prior.json. Copy all files from one run.",
    )
    # A first call under `jit` must not leave tracers in the cache.
    with jax.ensure_compile_time_eval():
        weights, (offset, scale, means, roots) = jax.tree.map(
            lambda array: jax.device_put(np.asarray(array, np.float32)), (parameters, fitted)
        )
    normalisations, gaussians = Normalisation(offset, scale), GaussianPrior(means, roots)
    names = tuple(map(str, names))  # type: ignore[arg-type]
    return Prior(weights, normalisations, gaussians, settings, names, architecture=architecture)


_read_once = functools.cache(_read)


def _shapes(architecture: type | None, settings: NetworkSettings) -> dict[str, tuple[int, ...]]:
    from hrtf_jax.prior.modules import parameter_shapes
    from hrtf_jax.prior.network import UNet

    return parameter_shapes(architecture or UNet, settings)


def _gaussian(path: Path) -> list[Float[np.ndarray, "laboratories *n"]]:
    *fields, lower = read_arrays(path, [*_FIELDS, "roots"]).values()
    require(
        lower.shape[2:] == (_LOWER.sum(),), f"{path}: is damaged. Restore it, or make it again."
    )
    roots = np.zeros((*lower.shape[:2], FEATURES, FEATURES), np.float32)
    for row, values in enumerate(np.split(lower, _LOWER.sum(1).cumsum()[:-1], -1)):
        roots[..., row, : row + 1] = values
    return [*fields, roots]


def _gaussian_1(path: Path) -> list[Float[np.ndarray, "1 *n"]]:
    """Version 1 has one laboratory, with each covariance's eigenvectors as rows."""
    *fields, vectors, values = read_arrays(path, [*_FIELDS, "eigenvectors", "eigenvalues"]).values()
    return [field[None] for field in (*fields, vectors.mT * np.sqrt(values)[:, None])]
