"""This finds the cores, memory and GPUs that the process may use, in a container or job too."""

import ctypes
import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_ROOT = Path("/")
# By version of the control groups: the limit, the use, and the use that is only a cache of files.
_MEMORY_FILES = (
    ("", "memory.max", "memory.current", "inactive_file"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def release_freed_memory() -> None:
    """glibc would keep what the compiler's threads have freed, which no other thread can use."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).malloc_trim(0)


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    limits += _numbers(os.getenv("SLURM_CPUS_PER_TASK", ""))
    quotas = [_read(group / "cpu.max") for group in _groups("")]
    for group in _groups("cpu"):
        quotas.append(_read(group / "cpu.cfs_quota_us") + _read(group / "cpu.cfs_period_us"))
    limits += [math.ceil(quota[0] / quota[1]) for quota in quotas if len(quota) == 2]
    return min(limit for limit in limits if limit > 0)


def free_bytes() -> int:
    limits = [psutil.virtual_memory().available]
    for controller, limit, used, cache in _MEMORY_FILES:
        for group in _groups(controller):
            taken = sum(_read(group / used)) - sum(_read(group / "memory.stat", rf"^{cache} (\d+)"))
            limits += [most - taken for most in _read(group / limit)]
    # Slurm may enforce its share by polling, with no control group. It gives megabytes, or 0.
    shares = [one // _tasks_on_node() for one in _numbers(os.getenv("SLURM_MEM_PER_NODE", ""))]
    shares += [one * usable_cores() for one in _numbers(os.getenv("SLURM_MEM_PER_CPU", ""))]
    limits += [(share << 20) - psutil.Process().memory_info().rss for share in shares if share]
    return max(min(limits), 0)


def slurm_gpus() -> list[int] | None:
    """This process's share of the GPUs that it sees. Left to itself, JAX would take one."""
    seen = os.getenv("CUDA_VISIBLE_DEVICES") or os.getenv("ROCR_VISIBLE_DEVICES") or ""
    on_node = sum(_numbers(os.getenv("SLURM_GPUS_ON_NODE", "")))
    count = len(seen.split(",")) if seen else on_node
    if "SLURM_LOCALID" not in os.environ or not count:
        return None
    if count < on_node:  # Slurm has shared them out already.
        return list(range(count))
    return list(range(int(os.environ["SLURM_LOCALID"]) % count, count, _tasks_on_node()))


def has_stale_slurm_step() -> bool:
    """Tell whether the variables of a step are only those that sbatch passed on from its caller.

    Slurm's daemon names its step in its title. Where that cannot be seen, as in a container, the
    step's layout differs from the one that Slurm gave this process.
    """
    with suppress(psutil.Error, KeyError, ValueError, AttributeError):
        title = " ".join(psutil.Process(int(os.environ["SLURM_TASK_PID"])).parent().cmdline())  # type: ignore[union-attr]
        if step := re.match(r"slurmstepd: \[\S+\.(\w+)", title):
            return step[1] == "batch"
    own, of_step = (os.getenv(f"SLURM_{kind}TASKS_PER_NODE") for kind in ("", "STEP_"))
    return os.getenv("SLURM_PROCID", "0") == "0" and bool(own and of_step and own != of_step)


def _tasks_on_node() -> int:
    """Read the number from a list such as 2(x3),1."""
    listed = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.getenv("SLURM_STEP_TASKS_PER_NODE", ""))
    counts = [int(tasks) for tasks, nodes in listed for _ in range(int(nodes or 1))]
    node = sum(_numbers(os.getenv("SLURM_NODEID", "")))
    return max(counts[node], 1) if node < len(counts) and not has_stale_slurm_step() else 1


def _groups(controller: str) -> Iterator[Path]:
    """Give the process's control group and those above. Version 2's controller has no name."""
    with suppress(OSError):
        for line in (_ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (_ROOT / "sys/fs/cgroup" / controller / at for at in (own, *own.parents))


def _read(path: Path, pattern: str = r"-?\d+") -> list[int]:
    with suppress(OSError):
        return _numbers(path.read_text(), pattern)
    return []


def _numbers(text: str, pattern: str = r"\d+") -> list[int]:
    return [int(number) for number in re.findall(pattern, text, re.MULTILINE)]
