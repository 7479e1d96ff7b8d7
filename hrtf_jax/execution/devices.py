"""One method, vmapped over a batch and spread over the local devices."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array

from hrtf_jax.estimation.likelihood.observation import Context
from hrtf_jax.estimation.methods.contract import Method, Stage
from hrtf_jax.io.machine import free_bytes
from hrtf_jax.io.programs import Program
from hrtf_jax.prior.denoiser import Prior

_MAX_PER_ACCELERATOR = 64
_MEMORY_SHARE = 0.5


class Plan(NamedTuple):
    mesh: Mesh
    tasks: int  # In a batch, which the mesh's devices divide.


def plan_batch(task_bytes: int, tasks: int, batch_size: int | None) -> Plan:
    """The devices to use, and a batch size that they divide.

    Unless it is given, the size follows the free memory. A CPU device takes one task at a time,
    since that keeps its work in the cache.
    """
    devices = jax.local_devices()
    if batch_size is None:
        memory = devices[0].memory_stats() or {}
        if "bytes_limit" in memory:
            free = memory["bytes_limit"] - memory.get("bytes_in_use", 0)
            fitting = int(_MEMORY_SHARE * free / task_bytes)
            batch_size = len(devices) * min(max(fitting, 1), _MAX_PER_ACCELERATOR)
        else:
            fitting = int(_MEMORY_SHARE * free_bytes() / task_bytes)
            batch_size = min(max(fitting, 1), len(devices))
    batch_size = min(batch_size, tasks)
    used = min(len(devices), batch_size)
    return Plan(Mesh(np.array(devices[:used]), ("tasks",)), -(-batch_size // used) * used)


def batched(stage: Stage, mesh: Mesh) -> Stage:
    """With a seed in place of the key, and with the tasks on the leading axis of the last two.

    Every task gets the same key, so its result depends on neither its name nor its batch.
    """

    def one(prior: Prior, seed: Array, context: Context, state: Any) -> Any:
        return stage(prior, jax.random.key(seed), context, state)

    whole, split = PartitionSpec(), PartitionSpec("tasks")
    # Under `jit` alone, a batched FFT would gather the whole batch on every device.
    return jax.shard_map(
        jax.vmap(one, (None, None, 0, 0)),
        mesh=mesh,
        in_specs=(whole, whole, split, split),
        out_specs=split,
        check_vma=False,
    )


@functools.lru_cache(16)
def programs_of(method: Method[Any, Any], mesh: Mesh) -> list[Program]:
    return [
        Program(batched(stage, mesh), f"{method!r}, stage {number}, on {mesh.size}", method.brief)
        for number, stage in enumerate(method.stages())
    ]
