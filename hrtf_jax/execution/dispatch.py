"""This queue gathers the work of many tasks into batches for the devices.

Each task has a thread, and calls the devices as if they were its own. Calls of one kernel with the
same shapes share a batch. It leaves once it is full, or once no task is left that could add to it.
"""

import logging
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, Self

import jax
import scipy.linalg  # noqa: F401  Its BLAS is XLA's too, and must be loaded before it is limited.
from threadpoolctl import threadpool_limits

from hrtf_jax.errors import require
from hrtf_jax.execution.devices import (
    BatchPlan,
    Kernel,
    is_out_of_memory,
    plan_batch,
    run_batch,
    start_compiling,
)


@dataclass
class _Call:
    """A call holds one task's inputs to a kernel, and what has come of them."""

    results: list[Any]  # An error stands in the place of one that failed.
    missing: int
    done: threading.Event = field(default_factory=threading.Event)


@dataclass
class _Lane:
    """A lane holds the inputs that wait for one kernel, at one set of shapes."""

    kernel: Kernel
    shared: Any
    plan: BatchPlan
    waiting: list[tuple[_Call, int, Any]] = field(default_factory=list)  # With its place there.


class Dispatcher:
    """It serves one run of so many `tasks`, of which one for each of the `cores` is on the host."""

    def __init__(self, tasks: int, batch_size: int | None, cores: int) -> None:
        require(
            batch_size is None or batch_size > 0, f"The batch size is {batch_size}. Give 1 or more."
        )
        self._tasks, self._batch_size = tasks, batch_size
        self._lanes: dict[Any, _Lane] = {}
        self._cores, self._lock = threading.Semaphore(cores), threading.RLock()
        self._on_host, self._running, self._closed = 0, False, False

    def __enter__(self) -> Self:
        # The matrices are small: BLAS threads would only fight with the other tasks for the cores.
        self._limits = threadpool_limits(1, "blas")
        return self

    def __exit__(self, *_: object) -> None:
        """Tasks that are not done end with `CancelledError`."""
        with self._lock:
            self._closed = True
            self._count_on_host(0)
        self._limits.restore_original_limits()

    @contextmanager
    def on_host(self) -> Iterator[None]:
        """A task's thread is within this while it works."""
        self._count_on_host(1)
        try:
            with self._cores:
                if self._closed:
                    raise CancelledError
                yield
        finally:
            self._count_on_host(-1)

    def run(self, kernel: Kernel, inputs: Sequence[Any], shared: Any = ()) -> list[Any]:
        """Give the kernel's result for each input, all of one shape. Call it within `on_host`.

        `shared` must be the same in all of a run's calls of that kernel.
        """
        call = _Call([None] * len(inputs), len(inputs))
        with self._lock:
            lane = self._lane(kernel, inputs[0], shared)
            lane.waiting += [(call, place, one) for place, one in enumerate(inputs)]
            self._count_on_host(-1)
        self._cores.release()
        call.done.wait()
        self._cores.acquire()
        for result in call.results:
            if isinstance(result, BaseException):
                raise result
        return call.results

    def warm_up(self, kernel: Kernel, example: Any, shared: Any) -> None:
        """Compile, or load, while the first task is still being prepared."""
        with self._lock:
            known, lane = len(self._lanes), self._lane(kernel, example, shared)
            if len(self._lanes) > known:
                threading.Thread(target=_compile_ahead, args=(lane, example)).start()

    def _lane(self, kernel: Kernel, example: Any, shared: Any) -> _Lane:
        leaves = jax.tree.leaves(example)
        key = kernel, tuple(leaf.shape for leaf in leaves)
        if key not in self._lanes:
            needed = kernel.working_bytes(sum(leaf.nbytes for leaf in leaves))
            plan = plan_batch(needed, self._tasks, self._batch_size)
            self._lanes[key] = _Lane(kernel, plan.placed(shared), plan)
        return self._lanes[key]

    def _count_on_host(self, change: int) -> None:
        with self._lock:
            self._on_host += change
            if not self._running and self._next_lane() is not None:
                self._running = True
                threading.Thread(target=self._serve).start()

    def _next_lane(self) -> _Lane | None:
        """Give the fullest of the lanes that may leave."""
        lanes = [lane for lane in self._lanes.values() if lane.waiting]
        if self._on_host and not self._closed:
            lanes = [lane for lane in lanes if len(lane.waiting) >= lane.plan.tasks]
        return max(
            lanes, key=lambda lane: min(len(lane.waiting) / lane.plan.tasks, 1), default=None
        )

    def _serve(self) -> None:
        """Run one batch after another, for as long as any may leave."""
        while True:
            with self._lock:
                if (lane := self._next_lane()) is None:
                    self._running = False
                    return
                batch = lane.waiting[: lane.plan.tasks]
            results = self._results(lane, [one for _, _, one in batch])
            with self._lock:
                for (call, place, _), result in zip(batch, results, strict=False):
                    self._deliver(call, place, result)
                del lane.waiting[: len(results)]
            del batch, results  # They may be large, and the next batch may be long in coming.

    def _results(self, lane: _Lane, inputs: list[Any]) -> list[Any]:
        """An error takes the place of each result. With none, they wait for a smaller batch."""
        try:
            if self._closed:
                raise CancelledError
            return run_batch(lane.kernel, lane.plan, lane.plan.placed(lane.shared), inputs)
        except Exception as error:
            if not is_out_of_memory(error) or lane.plan.tasks == 1:
                return [error] * len(inputs)
        larger, lane.plan = lane.plan, plan_batch(0, self._tasks, lane.plan.tasks // 2)
        logging.getLogger(__name__).warning(
            "warning: a batch of %d ran out of memory, so batches of %d follow. No task is lost.",
            larger.tasks,
            lane.plan.tasks,
        )
        return []

    def _deliver(self, call: _Call, place: int, result: Any) -> None:
        call.results[place], call.missing = result, call.missing - 1
        if not call.missing:
            self._on_host += 1  # At once, so that no batch leaves without this task's next call.
            call.done.set()


def _compile_ahead(lane: _Lane, example: Any) -> None:
    with suppress(Exception):  # The first batch meets the same error, and deals with it.
        start_compiling(lane.kernel, lane.plan, lane.shared, example)
