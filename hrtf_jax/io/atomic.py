"""These writes either complete or leave the old file alone."""

import errno
import functools
import json
import os
import shutil
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hrtf_jax.errors import InputError, require
from hrtf_jax.io.drafts import draft_prefix, final_name, remove_drafts
from hrtf_jax.io.text import whole_number

_MARKED_BYTES = 1 << 20  # Within so many of its start, a file of ours shows that it is.
_FULL_BYTES = 1 << 20  # With less than this free, a failure is put down to the disk.
_protected: list[Callable[[], dict[tuple[int, int], str]]] = []  # For all threads.
_LISTING = threading.Lock()


class DiskFull(OSError):
    """No other file is likely to fare better."""


class VersionError(InputError):
    """A file is whole, but of a format version that this release does not read."""


@contextmanager
def protecting(inputs: Iterable[tuple[Path, str]]) -> Iterator[None]:
    """Let nothing replace these files meanwhile, under any name. Each comes with its role.

    They are gone through only once a file is about to be replaced, since there may be thousands.
    """
    _protected.append(
        functools.cache(lambda: {key: role for path, role in inputs if (key := _identity(path))})
    )
    try:
        yield
    finally:
        _protected.pop()


def require_unprotected(path: Path, flag: str = "--out") -> None:
    if key := _identity(path):
        with _LISTING:
            role = next((roles()[key] for roles in _protected if key in roles()), None)
        require(role is None, f"{path}: is {role}, and would be replaced. Choose another {flag}.")


def _identity(path: Path) -> tuple[int, int] | None:
    """Tell a file from all others, whatever links or letter cases lead to it."""
    with suppress(OSError):
        status = path.stat()
        # Some network drives number no files.
        return status.st_dev, status.st_ino or hash(os.path.normcase(path.resolve()))
    return None


def is_foreign(path: Path, mark: str) -> bool:
    """Tell whether a file is there that holds something, but not the `mark` that ours have."""
    start = b""
    if path.is_file():
        with suppress(FileNotFoundError), path.open("rb") as file:  # Another run may be at work.
            start = file.read(_MARKED_BYTES)
    return bool(start) and mark.encode() not in start


def require_replaceable(path: Path, mark: str) -> None:
    """Refuse to replace a user's own file that has a name which we chose."""
    require(
        not is_foreign(path, mark),
        f"{path}: was not written by hrtf_jax, and would be replaced. Move it, or choose another "
        "--out.",
    )


def require_writable(folder: Path) -> None:
    """Make sure of the place, ahead of work that could not be kept."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (probe := folder / f"{draft_prefix()}probe").touch()
        probe.unlink()
    except OSError as error:
        raise unwritable(folder, error) from error


@contextmanager
def replacing(path: Path, suffix: str = ".tmp") -> Iterator[Path]:
    """Yield a hidden neighbour of `path` to write to, and move it into place on success."""
    require_unprotected(path)
    draft = path.parent / f"{draft_prefix()}draft{suffix}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        remove_drafts(path.parent)
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    except (OSError, RuntimeError) as error:
        raise unwritable(final_name(path), error) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def unwritable(path: Path, error: Exception) -> OSError:
    """Give the error to show, with the remedy that fits."""
    full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
    with suppress(OSError):  # netCDF and libsndfile report a full disk as a RuntimeError.
        full = full or shutil.disk_usage(path.parent).free < _FULL_BYTES
    cause = f"{path}: cannot be written ({getattr(error, 'strerror', None) or error})."
    if full:
        return DiskFull(f"{cause} Free some disk space, then run the command again.")
    return OSError(f"{cause} Check that name and its folder's rights, or choose another output.")


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        # A file name that is not valid Unicode must not stop a run from being reported.
        draft.write_text(text, encoding="utf-8", errors="replace", newline="")


def write_versioned(path: Path, version: int, content: dict[str, Any]) -> None:
    """Write a JSON object with its format version."""
    write_text(path, json.dumps({"format_version": version, **content}, allow_nan=False) + "\n")


def read_versioned(path: Path, version: int) -> dict[str, Any]:
    """Read what `write_versioned` wrote, refusing a format that is newer than `version`."""
    return read_with_version(path, version)[1]


def read_with_version(path: Path, version: int) -> tuple[int, dict[str, Any]]:
    """Read it with its version, for a reader that must tell the older formats apart."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        found = content.pop("format_version")
    except (OSError, ValueError, KeyError, AttributeError, TypeError) as error:
        raise InputError(
            f"{path}: missing or damaged ({error}). Restore it, or make it again."
        ) from error
    if (number := whole_number(found)) not in range(1, version + 1):
        raise VersionError(
            f"{path}: has format version {found}, and this hrtf_jax reads up to version {version}. "
            "Upgrade hrtf_jax, or use the release that wrote the file."
        )
    return number, content
