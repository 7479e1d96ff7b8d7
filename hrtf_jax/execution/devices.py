"""This vmaps a pure function of one task over a batch, and spreads it over the devices."""

import functools
import operator
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Bool

from hrtf_jax.dsp.precision import full_float32
from hrtf_jax.io.machine import free_bytes
from hrtf_jax.programs import Program

# From what all tasks share and one task's state, to its next state. Both are pytrees.
Step = Callable[[Any, Any], Any]

_MAX_PER_ACCELERATOR = 64
_MEMORY_SHARE = 0.5
_WHOLE, _SPLIT = PartitionSpec(), PartitionSpec("tasks")


@dataclass(frozen=True)
class Kernel:
    """A kernel is work for the devices. Kernels of one `name` share their compiled code."""

    # Tells apart all that the steps depend on, besides their arguments. Only a text is stored on
    # disk. A caller's code stands for itself, since we cannot tell when it has changed.
    name: Hashable
    steps: tuple[Step, ...] = field(compare=False)  # Each compiles while the next is traced.
    working_bytes: Callable[[int], int] = field(compare=False)  # From the bytes of its input.
    lasting: tuple[int, ...] = ()  # The steps that are not `brief`, as a `Program` has it.


class BatchPlan(NamedTuple):
    mesh: Mesh
    tasks: int  # In a batch, which the mesh's devices divide.

    def placed(self, shared: Any) -> Any:
        """Put a copy on each device."""
        with full_float32():
            return jax.device_put(shared, NamedSharding(self.mesh, _WHOLE))


def plan_batch(task_bytes: int, tasks: int, batch_size: int | None) -> BatchPlan:
    """Give the devices to use, and a batch size that they divide.

    Unless it is given, the size follows the memory that the fullest device reports as free. A CPU
    device takes one task at a time, since that keeps its work in the cache.
    """
    devices = jax.local_devices()
    if batch_size is None:
        reports = [device.memory_stats() or {} for device in devices]
        if all("bytes_limit" in report for report in reports):
            free = min(report["bytes_limit"] - report.get("bytes_in_use", 0) for report in reports)
            fitting = int(_MEMORY_SHARE * free / task_bytes)
            batch_size = len(devices) * min(max(fitting, 1), _MAX_PER_ACCELERATOR)
        else:
            fitting = int(_MEMORY_SHARE * free_bytes() / task_bytes)
            batch_size = min(max(fitting, 1), len(devices))
    batch_size = min(batch_size, tasks)
    used = min(len(devices), batch_size)
    return BatchPlan(Mesh(np.array(devices[:used]), ("tasks",)), -(-batch_size // used) * used)


def is_out_of_memory(error: BaseException) -> bool:
    """Tell whether the host ran out, or a device, which XLA reports by a word in its message."""
    exhausted = isinstance(error, RuntimeError | ValueError) and "RESOURCE_EXHAUSTED" in str(error)
    return exhausted or isinstance(error, MemoryError)


def batched(step: Step, mesh: Mesh) -> Callable[[Any, Bool[Array, "tasks"], Any], Any]:
    """Make a function of what is shared, which places hold a task, and their stacked states."""

    def alone(shared: Any, states: Any) -> Any:
        """A device's only task needs no `vmap`, which would trace each loop and call again."""
        state = step(shared, jax.tree.map(operator.itemgetter(0), states))
        return jax.tree.map(lambda one: jnp.asarray(one)[None], state)

    def on_device(shared: Any, filled: Bool[Array, "own"], states: Any) -> Any:
        several = alone if len(filled) == 1 else jax.vmap(step, (None, 0))
        if mesh.size == 1:
            return several(shared, states)
        # A device that has only padding rests, since a CPU's core has other work.
        shapes = (jitted := jax.jit(several)).eval_shape(shared, states)
        return jax.lax.cond(
            filled.any(),
            lambda: jitted(shared, states),
            lambda: jax.tree.map(lambda one: jnp.zeros(one.shape, one.dtype), shapes),
        )

    # Under `jit` alone, a batched FFT would gather the whole batch on every device.
    return jax.shard_map(
        on_device, mesh=mesh, in_specs=(_WHOLE, _SPLIT, _SPLIT), out_specs=_SPLIT, check_vma=False
    )


@functools.lru_cache(64)
def programs_of(kernel: Kernel, mesh: Mesh) -> list[Program]:
    def identity(number: int) -> str | None:
        ours = isinstance(kernel.name, str)
        return f"{kernel.name}, step {number}, on {mesh.size}" if ours else None

    return [
        Program(batched(step, mesh), identity(number), number not in kernel.lasting)
        for number, step in enumerate(kernel.steps)
    ]


def run_batch(kernel: Kernel, plan: BatchPlan, shared: Any, inputs: Sequence[Any]) -> list[Any]:
    """Give each input's result, on the host. `shared` is from `plan.placed`."""
    filled, states = _stacked(inputs, plan)
    for program in programs_of(kernel, plan.mesh):
        states = program(shared, filled, states)
    results = jax.device_get(states)
    return [jax.tree.map(operator.itemgetter(place), results) for place in range(len(inputs))]


def start_compiling(kernel: Kernel, plan: BatchPlan, shared: Any, example: Any) -> None:
    filled, states = _stacked([example], plan)
    for program in programs_of(kernel, plan.mesh):
        states = jax.tree.map(
            lambda one: jax.ShapeDtypeStruct(one.shape, one.dtype, sharding=filled.sharding),
            program.prepare(shared, filled, states),
        )


@full_float32()
def _stacked(inputs: Sequence[Any], plan: BatchPlan) -> tuple[Bool[Array, "tasks"], Any]:
    padded = [*inputs, *[inputs[-1]] * (plan.tasks - len(inputs))]
    stacked = jax.tree.map(
        lambda *leaves: (jnp if isinstance(leaves[0], jax.Array) else np).stack(leaves), *padded
    )
    filled = np.arange(plan.tasks) < len(inputs)
    return jax.device_put((filled, stacked), NamedSharding(plan.mesh, _SPLIT))
