"""The commands set JAX and the process up so. The library does only when it is asked to."""

import contextlib
import functools
import glob
import logging
import os
import re
import stat
import warnings
from pathlib import Path
from typing import Any

import jax

from hrtf_jax.io.machine import usable_cores

_MAX_CPU_DEVICES = 32
_CACHED_FROM_S = 0.02  # Of compiling. JAX's own limit of a second leaves most programs out.
_DAMAGED = re.compile(r"Error reading persistent compilation cache entry for '([^']+)'")
_UNWRITABLE = "Error writing persistent compilation cache entry"
_ENTRY = f"-{'[0-9a-f]' * 64}-cache"  # How JAX's own files end, after a function's name.


@functools.cache
def configure_jax() -> None:
    """Set the process up as the commands do. Call it before JAX computes anything.

    It makes a CPU device of each usable core, and turns on a compilation cache that mends its
    damaged entries. What the environment sets is left.
    """
    chosen = "JAX_NUM_CPU_DEVICES" in os.environ or "device_count" in os.getenv("XLA_FLAGS", "")
    if not chosen:
        with contextlib.suppress(RuntimeError):  # JAX has started already in this process.
            jax.config.update("jax_num_cpu_devices", min(usable_cores(), _MAX_CPU_DEVICES))
    if jax.config.values["jax_compilation_cache_dir"] is None:
        with contextlib.suppress(OSError, RuntimeError):  # No home to write to: compile each time.
            cache = Path(os.getenv("XDG_CACHE_HOME") or Path.home() / ".cache") / "hrtf_jax"
            cache.mkdir(0o700, parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(cache))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", _CACHED_FROM_S)
    _warn_of_an_open_cache()
    _heal_the_cache()


def _warn_of_an_open_cache() -> None:
    """Windows does not keep its rights in the mode."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    with contextlib.suppress(OSError):
        if folder and os.name == "posix" and Path(folder).stat().st_mode & stat.S_IWOTH:
            logging.getLogger(__name__).warning(
                "warning: %s: others can write to this cache, and so can run code as you. Give "
                "JAX_COMPILATION_CACHE_DIR a folder of your own, with `chmod 700`.",
                folder,
            )


@functools.cache
def _warn_of_a_closed_cache(folder: Path) -> None:
    """Say once what JAX would say of each program."""
    logging.getLogger(__name__).warning(
        "warning: %s: this cache cannot be written, so each run compiles anew. Give "
        "JAX_COMPILATION_CACHE_DIR a folder that you can write to.",
        folder,
    )


def _heal_the_cache() -> None:
    """JAX warns of an entry that it cannot read, compiles, and stores the result if none is there.

    The warning names only the function, so all of that function's entries go.
    """
    show = warnings.showwarning

    def healing(message: Warning | str, *rest: Any, **options: Any) -> None:
        folder = Path(jax.config.values["jax_compilation_cache_dir"] or "")
        if str(message).startswith(_UNWRITABLE):
            return _warn_of_a_closed_cache(folder)
        found = _DAMAGED.match(str(message))
        with contextlib.suppress(OSError):
            if found and (entries := list(folder.glob(glob.escape(found[1]) + _ENTRY))):
                for entry in entries:
                    entry.unlink(missing_ok=True)
                return
        show(message, *rest, **options)

    warnings.filterwarnings("always", _DAMAGED.pattern)
    warnings.showwarning = healing
