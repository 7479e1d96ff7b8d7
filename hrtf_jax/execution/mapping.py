"""This runs a caller's own pure function in the batches that the estimators run in."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import jax
import numpy as np

from hrtf_jax.errors import require
from hrtf_jax.execution.devices import Kernel
from hrtf_jax.execution.dispatch import Dispatcher

Result = TypeVar("Result")


def map_tasks(
    function: Callable[[Any, Any], Result],
    shared: Any,
    tasks: Iterable[Any],
    batch_size: int | None = None,
) -> Result:
    """Run `function(shared, task)` for every task, in batches over all local devices.

    A batch is one compiled program, under `vmap` and `shard_map`. If it runs out of memory, it is
    halved, and no task is lost.

    Args:
        function: A pure function for one task. It runs in 32 bits, with full-precision products.
        shared: A pytree of arrays, such as the prior, of which each device gets one copy.
        tasks: Pytrees of arrays, random keys or numbers, all with the same shapes.
        batch_size: Tasks at a time, over all devices. By default it follows the free memory.

    Returns:
        What `function` returns, as NumPy arrays with the tasks along a first axis, in order.

    Raises:
        InputError: If there are no tasks, or their shapes differ.
    """
    tasks = [jax.tree.map(_as_array, task) for task in tasks]
    require(tasks, "There are no tasks. Give at least one.")
    first, *others = (jax.tree.map(np.shape, task) for task in tasks)
    for number, shapes in enumerate(others, 1):
        require(
            shapes == first,
            f"Task {number} has the shapes {shapes}, and task 0 has {first}. Pad the signals with "
            "zeros to one length.",
        )
    kernel = Kernel(function, (function,), _working_bytes, lasting=(0,))
    with Dispatcher(len(tasks), batch_size, 1) as dispatcher, dispatcher.on_host():
        results = dispatcher.run(kernel, tasks, shared)
    return jax.tree.map(lambda *leaves: np.stack(leaves), *results)


def _as_array(leaf: Any) -> jax.Array | np.ndarray:
    return leaf if isinstance(leaf, jax.Array) else np.asarray(leaf)


def _working_bytes(input_bytes: int) -> int:
    """Guess, for a function that we do not know. If that is too low, the batch is halved."""
    return 100_000_000 + 60 * input_bytes
