"""Drafts are files that are not in their place yet. This clears away those of a killed run."""

import functools
import hashlib
import os
import platform
import re
import shutil
import time
import uuid
from contextlib import suppress
from pathlib import Path

import psutil

_DRAFT = re.compile(r"\.partial-(?P<host>[0-9a-f]{8})(?P<process>[0-9a-f]{8})[0-9a-f]{16}-")
_ABANDONED_S = 600  # Since a draft last changed. Another host's process cannot be asked after.


def draft_prefix() -> str:
    """Give the start of a hidden name that no other writer has, and that tells whose it is."""
    return f".partial-{_host()}{os.getpid():08x}{uuid.uuid4().hex[-16:]}-"


def final_name(path: Path) -> Path:
    return path.with_name(_DRAFT.sub("", path.name, 1))


def remove_drafts(folder: Path, own: str | None = None) -> None:
    """Remove the drafts that nobody is writing any more, and those that begin with `own`."""
    for draft in folder.glob(".partial-*"):
        with suppress(OSError):
            if (named := _DRAFT.match(draft.name)) and (
                named[0] == own
                or (named["host"] == _host() and not _is_running(int(named["process"], 16)))
                or time.time() - draft.stat().st_mtime > _ABANDONED_S
            ):
                shutil.rmtree(draft) if draft.is_dir() else draft.unlink()


@functools.cache
def _host() -> str:
    """Name what the numbers of processes are counted within: a machine, or a container on it."""
    container = os.path.realpath("/proc/self/ns/pid").rpartition("/")[-1]
    return hashlib.sha256(ascii((platform.node(), container)).encode()).hexdigest()[:8]


def _is_running(process: int) -> bool:
    try:
        return psutil.Process(process).status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)
