"""How the commands set JAX up. The library leaves these choices to its caller."""

import contextlib
import os
import re
from pathlib import Path

import jax

from hrtf_jax.errors import InputError, require

_MAX_CPU_DEVICES = 32


def configure_jax() -> None:
    """A CPU device per core and a compilation cache, unless the environment says otherwise."""
    chosen = "JAX_NUM_CPU_DEVICES" in os.environ or "device_count" in os.getenv("XLA_FLAGS", "")
    if not chosen:
        affinity = getattr(os, "sched_getaffinity", None)
        cores = len(affinity(0)) if affinity else os.cpu_count() or 1
        with contextlib.suppress(RuntimeError):  # JAX has started already in this process.
            jax.config.update("jax_num_cpu_devices", min(cores, _MAX_CPU_DEVICES))
    if jax.config.values["jax_compilation_cache_dir"] is None:
        with contextlib.suppress(OSError, RuntimeError):  # No home to write to: compile each time.
            cache = Path(os.getenv("XDG_CACHE_HOME") or Path.home() / ".cache") / "hrtf_jax"
            cache.mkdir(parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(cache))


def join_hosts(coordinator: str | None, count: int | None, index: int | None) -> tuple[int, int]:
    """This host's number and the number of hosts. JAX detects whatever is left out."""
    port = re.fullmatch(r"\S+:(\d{1,5})", coordinator or "host:1")
    require(
        port and 0 < int(port[1]) < 2**16,
        f"--coordinator is {coordinator!r}. Give HOST:PORT, such as localhost:12345.",
    )
    require(
        count is None or count > (index or 0) >= 0,
        f"--process-id is {index} of {count} processes. Count them from 0.",
    )
    try:
        jax.distributed.initialize(coordinator, count, index)
        place = jax.process_index(), jax.process_count()
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"The hosts could not be joined ({error}). Outside Slurm and TPU pods, give "
            "--coordinator, --num-processes and --process-id."
        ) from error
    # The hosts need nothing more of each other, and while joined, one that dies stops them all.
    jax.distributed.shutdown()
    return place
