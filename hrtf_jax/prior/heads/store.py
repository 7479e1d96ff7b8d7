"""This turns a prior over whole heads into named arrays, for a population model's file."""

import dataclasses
from pathlib import Path

import numpy as np

from hrtf_jax.errors import about, require
from hrtf_jax.io.arrays import read_arrays
from hrtf_jax.io.settings import override
from hrtf_jax.prior.heads.denoiser import HeadPrior
from hrtf_jax.prior.heads.layout import CUES, POINTS
from hrtf_jax.prior.heads.settings import HeadNetworkSettings

_MEAN, _WEIGHTS, _SETTINGS = "head_mean", "weights/", "settings/"


def as_arrays(prior: HeadPrior) -> dict[str, np.ndarray]:
    settings = dataclasses.asdict(prior.settings)
    return {
        _MEAN: np.asarray(prior.mean, np.float16),
        **{_WEIGHTS + name: np.asarray(one, np.float16) for name, one in prior.parameters.items()},
        **{_SETTINGS + name: np.asarray(value, int) for name, value in settings.items()},
    }


def read_head_prior(path: Path, trusted: bool) -> HeadPrior:
    """Checking the shapes builds the network and takes a second, which a `trusted` file saves."""
    names = [field.name for field in dataclasses.fields(HeadNetworkSettings)]
    stored = read_arrays(path, [_SETTINGS + name for name in names])
    with about(path):
        values = {name: stored[_SETTINGS + name].tolist() for name in names}
        settings = override(HeadNetworkSettings(), values)
    arrays = read_arrays(path, prefixes=(_MEAN, _WEIGHTS))
    require(
        trusted or _are_sound(arrays, settings),
        f"{path}: the weights of its score prior are damaged. Restore it, or train it again.",
    )
    arrays = {name.removeprefix(_WEIGHTS): one.astype(np.float32) for name, one in arrays.items()}
    mean = arrays.pop(_MEAN)
    return HeadPrior(arrays, mean, settings)  # type: ignore[arg-type]


def _are_sound(arrays: dict[str, np.ndarray], settings: HeadNetworkSettings) -> bool:
    from hrtf_jax.prior.heads.network import HeadNetwork  # Flax is slow to import.
    from hrtf_jax.prior.modules import parameter_shapes

    shapes = {_WEIGHTS + name: one for name, one in parameter_shapes(HeadNetwork, settings).items()}
    shapes[_MEAN] = len(POINTS), CUES
    return shapes == {name: one.shape for name, one in arrays.items()} and all(
        one.dtype.kind == "f" and np.isfinite(one).all() for one in arrays.values()
    )
