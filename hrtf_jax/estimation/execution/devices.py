"""One method, vmapped over a batch and spread over the local devices."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import psutil
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array

from hrtf_jax.estimation.likelihood.observation import Context
from hrtf_jax.estimation.methods.contract import Fit, Method, Summary
from hrtf_jax.prior.denoiser import Prior

_MAX_PER_ACCELERATOR = 64
_MEMORY_SHARE = 0.5


def plan_batch(task_bytes: int, tasks: int, batch_size: int | None) -> tuple[Mesh, int]:
    """The devices to use, and a batch size that they divide.

    Unless it is given, the size follows the free memory. A CPU device takes one task at a time,
    since that keeps its work in the cache.
    """
    devices = jax.local_devices()
    if batch_size is None:
        memory = devices[0].memory_stats() or {}
        if "bytes_limit" in memory:
            fitting = int(_MEMORY_SHARE * memory["bytes_limit"] / task_bytes)
            batch_size = len(devices) * min(max(fitting, 1), _MAX_PER_ACCELERATOR)
        else:
            fitting = int(_MEMORY_SHARE * psutil.virtual_memory().available / task_bytes)
            batch_size = min(max(fitting, 1), len(devices))
    batch_size = min(batch_size, tasks)
    used = min(len(devices), batch_size)
    return Mesh(np.array(devices[:used]), ("tasks",)), -(-batch_size // used) * used


@functools.lru_cache(16)
def batched_solver(
    method: Method[Any, Summary], mesh: Mesh
) -> Callable[[Prior, Array, Context, Summary], Fit]:
    """`solve(prior, key, contexts, summaries)`, with the tasks on the leading axis.

    Every task gets the same key, so its result depends on neither its name nor its batch.
    """

    whole, split = PartitionSpec(), PartitionSpec("tasks")
    # Under `jit` alone, a batched FFT would gather the whole batch on every device.
    return jax.jit(
        jax.shard_map(
            jax.vmap(method.solve, (None, None, 0, 0)),
            mesh=mesh,
            in_specs=(whole, whole, split, split),
            out_specs=split,
            check_vma=False,
        )
    )
