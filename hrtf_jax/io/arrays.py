"""This keeps named arrays in `.npz` files, never pickled."""

import hashlib
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hrtf_jax.errors import InputError
from hrtf_jax.io.atomic import replacing


def write_arrays(path: Path, arrays: Mapping[str, Any], compressed: bool = False) -> None:
    with replacing(path, ".npz") as draft:
        (np.savez_compressed if compressed else np.savez)(draft, allow_pickle=False, **arrays)


def read_arrays(
    path: Path, names: Iterable[str] | None = None, prefixes: tuple[str, ...] = ("",)
) -> dict[str, np.ndarray]:
    """Read those that are named, or else all whose names begin with one of the `prefixes`."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            wanted = (name for name in archive if name.startswith(prefixes))
            return {name: archive[name] for name in (wanted if names is None else names)}
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path}: missing or damaged ({error}). Restore it, or make it again."
        ) from error


def digest(arrays: Iterable[Any]) -> str:
    """Give a short hash of the arrays' contents."""
    state = hashlib.sha256()
    for array in arrays:
        state.update(np.ascontiguousarray(array).data)
    return state.hexdigest()[:16]
