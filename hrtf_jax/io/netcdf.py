"""netCDF files, with the paths and the layout kept to what its library and libmysofa can take.

The library fails on Windows for a path that is not ASCII, and anywhere for one with a backslash in
a name, so Python opens the user's path.
"""

import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import netCDF4

_LOCK = threading.Lock()  # The library is not thread-safe.
_CHUNK_VALUES = 500_000  # libmysofa 1.3 refuses a chunk of over 2**20 values.


@contextmanager
def opened(path: Path) -> Iterator[netCDF4.Dataset]:
    content = path.read_bytes()
    with _LOCK, netCDF4.Dataset("content", memory=content) as dataset:
        yield dataset


@contextmanager
def creating(path: Path, values: int) -> Iterator[Path]:
    """Yield a path for the library to write, and bring that file to `path`, whose name is ASCII.

    A file made in memory would need no path, but libmysofa cannot read those. `values`
    is the size of its largest variable.
    """
    places = [path.parent, tempfile.gettempdir(), os.getenv("PUBLIC"), os.getenv("PROGRAMDATA")]
    folders = (Path(str(place)).absolute() for place in places if place)
    written = next(filter(_is_plain, folders), path.parent.absolute()) / path.name
    rechunked = written.with_suffix(".nc")
    try:
        with _LOCK:
            yield written
            if values > 4 * _CHUNK_VALUES:
                _rechunk(written, rechunked)
                rechunked.replace(written)
        if written != path.absolute():
            shutil.move(written, path)
    finally:
        for left_over in {written, rechunked} - {path.absolute()}:
            left_over.unlink(missing_ok=True)


def _is_plain(folder: Path) -> bool:
    return all(name.isascii() and "\\" not in name for name in folder.parts[1:])


def _rechunk(path: Path, target: Path) -> None:
    with netCDF4.Dataset(path) as old, netCDF4.Dataset(target, "w") as new:
        for name, dimension in old.dimensions.items():
            new.createDimension(name, len(dimension))
        new.setncatts(old.__dict__)
        for name, one in old.variables.items():
            rows = min(max(_CHUNK_VALUES * len(one) // one.size, 1), len(one))
            chunks = rows, *one.shape[1:]
            copy = new.createVariable(
                name, one.dtype, one.dimensions, "zlib", complevel=1, chunksizes=chunks
            )
            copy[:] = one[:]
            copy.setncatts(one.__dict__)
