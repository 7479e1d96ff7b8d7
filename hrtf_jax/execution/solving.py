"""Batches on the devices, one after another, in a thread of their own."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from hrtf_jax.dsp.precision import full_float32
from hrtf_jax.estimation.likelihood.observation import Context, context_of
from hrtf_jax.estimation.methods.contract import Fit
from hrtf_jax.estimation.settings import Settings
from hrtf_jax.execution.devices import Plan, plan_batch, programs_of
from hrtf_jax.execution.reading import Ready
from hrtf_jax.prior.denoiser import Prior


def size_of(summary: Any) -> int:
    """In bytes. Summaries of one size share a batch."""
    return sum(leaf.nbytes for leaf in jax.tree.leaves(summary))


class Solver:
    """For one run of so many `tasks`."""

    def __init__(
        self, prior: Prior, settings: Settings, tasks: int, batch_size: int | None
    ) -> None:
        self._prior, self._method, self._seed = prior, settings.estimator(), np.int32(settings.seed)
        self._tasks, self._batch_size = tasks, batch_size
        self._plans: dict[int, Plan] = {}
        self._priors: dict[Mesh, Prior] = {}
        self._thread, self._lock = ThreadPoolExecutor(1), threading.RLock()

    def plan(self, size: int) -> Plan:
        with self._lock:
            if size not in self._plans:
                needed = self._method.working_bytes(size)
                self._plans[size] = plan_batch(needed, self._tasks, self._batch_size)
        return self._plans[size]

    def warm_up(self) -> None:
        """Compile, or load, while the first task is still being prepared."""
        with self._lock:
            if not self._plans and (summary := self._method.blank_summary()) is not None:
                context = Context(np.zeros(3, np.float32), *np.zeros(2, np.float32))  # type: ignore[arg-type]
                plan = self.plan(size_of(summary))
                self._thread.submit(self._compile, [(context, summary)], plan)

    def submit(self, batch: list[Ready]) -> Future[Fit]:
        """The fits have the tasks on their first axis, and may have padding after them."""
        inputs = [(context_of(ready.task), ready.summary) for ready in batch]
        self.warm_up()
        return self._thread.submit(self._solve, inputs, self.plan(size_of(batch[0].summary)))

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _compile(self, inputs: list[tuple[Context, Any]], plan: Plan) -> None:
        split = NamedSharding(plan.mesh, PartitionSpec("tasks"))
        *shared, state = self._placed(inputs, plan)
        for program in programs_of(self._method, plan.mesh):
            state = jax.tree.map(
                lambda one: jax.ShapeDtypeStruct(one.shape, one.dtype, sharding=split),
                program.prepare(*shared, state),
            )

    def _solve(self, inputs: list[tuple[Context, Any]], plan: Plan) -> Fit:
        *shared, state = self._placed(inputs, plan)
        for program in programs_of(self._method, plan.mesh):
            state = program(*shared, state)
        return jax.device_get(state)

    @full_float32()
    def _placed(self, inputs: list[tuple[Context, Any]], plan: Plan) -> tuple:
        whole, split = (NamedSharding(plan.mesh, PartitionSpec(*axes)) for axes in ((), ("tasks",)))
        if plan.mesh not in self._priors:
            self._priors[plan.mesh] = jax.device_put(self._prior, whole)
        padded = inputs + inputs[-1:] * (plan.tasks - len(inputs))
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *padded)
        return self._priors[plan.mesh], self._seed, *jax.device_put(stacked, split)
