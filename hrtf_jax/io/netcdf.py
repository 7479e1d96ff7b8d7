"""This keeps the paths and layout of netCDF files to what its library and libmysofa take.

The library fails on Windows for a path that is not ASCII, and anywhere for one with a backslash in
a name, so Python opens the user's path.
"""

import mmap
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np

_LOCK = threading.Lock()  # The library is not thread-safe.
_CHUNK_VALUES = 500_000  # libmysofa 1.3 refuses a chunk of over 2**20 values.
_COMPRESSED_VALUES = 4096


@contextmanager
def _in_netcdf() -> Iterator[None]:
    """Take the lock, and hold Ctrl-C back until the end, since netCDF4 can swallow it."""
    handler, held = signal.getsignal(signal.SIGINT), []
    holding = callable(handler) and threading.current_thread() is threading.main_thread()
    with _LOCK:
        if holding:
            signal.signal(signal.SIGINT, lambda number, _: held.append(number))
        try:
            yield
        finally:
            if holding:
                signal.signal(signal.SIGINT, handler)
            if held:
                signal.raise_signal(signal.SIGINT)


class Variable(NamedTuple):
    values: np.ndarray
    dimensions: tuple[str, ...]
    attributes: dict[str, str]


class Contents(NamedTuple):
    sizes: dict[str, int]  # Of the dimensions.
    attributes: dict[str, str]
    variables: dict[str, Variable]


@contextmanager
def opened(path: Path, whole: bool = True) -> Iterator[netCDF4.Dataset]:
    """Open a file. One that is not needed `whole` stays on its disk, if the library can find it."""
    with ExitStack() as stack:
        if whole:
            place, content = "content", path.read_bytes()
        elif _is_plain(path.absolute()):
            place, content = str(path.absolute()), None
        else:  # The system reads such a map only where it is used, and can drop that again.
            file = stack.enter_context(path.open("rb"))
            place, content = "content", mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)  # type: ignore[assignment]
        stack.enter_context(_in_netcdf())
        yield stack.enter_context(netCDF4.Dataset(place, memory=content))


def write_contents(path: Path, contents: Contents) -> None:
    """`path` has an ASCII name. A file made in memory would need none, but libmysofa refuses it."""
    written = (_plain_folder(path.parent) or path.parent.absolute()) / path.name
    try:
        with _in_netcdf(), netCDF4.Dataset(written, "w") as dataset:
            for name, size in contents.sizes.items():
                dataset.createDimension(name, size)
            dataset.setncatts(contents.attributes)
            for name, (values, dimensions, attributes) in contents.variables.items():
                variable = dataset.createVariable(name, "f8", dimensions, **_storage(values))
                variable.setncatts(attributes)
            for name, one in contents.variables.items():  # Last, or each would flush the file.
                dataset[name][:] = one.values
        if written != path.absolute():
            shutil.move(written, path)
    finally:
        if written != path.absolute():
            written.unlink(missing_ok=True)


def _storage(values: np.ndarray) -> dict[str, Any]:
    if values.size < _COMPRESSED_VALUES:
        return {}
    rows = min(max(_CHUNK_VALUES * len(values) // values.size, 1), len(values))
    return {"compression": "zlib", "complevel": 1, "chunksizes": (rows, *values.shape[1:])}


def _plain_folder(preferred: Path) -> Path | None:
    places = [preferred, tempfile.gettempdir(), os.getenv("PUBLIC"), os.getenv("PROGRAMDATA")]
    return next(filter(_is_plain, (Path(str(one)).absolute() for one in places if one)), None)


def _is_plain(path: Path) -> bool:
    return all(name.isascii() and "\\" not in name for name in path.parts[1:])
