"""A stream of tasks through the devices, prepared by threads while the devices work."""

import itertools
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from threadpoolctl import threadpool_limits

from hrtf_jax.dsp.directions import Turn
from hrtf_jax.dsp.precision import full_float32
from hrtf_jax.errors import InputError, require
from hrtf_jax.estimation.execution.devices import batched_solver, plan_batch
from hrtf_jax.estimation.findings import Code, Refusal
from hrtf_jax.estimation.likelihood.observation import context_of
from hrtf_jax.estimation.methods.contract import Fit
from hrtf_jax.estimation.motion.sway import Sway, steadied
from hrtf_jax.estimation.preparation.prepare import Prepared, prepare
from hrtf_jax.estimation.processing.verdict import assessed
from hrtf_jax.estimation.result import Estimate, Failure, to_estimate
from hrtf_jax.estimation.settings import Settings
from hrtf_jax.estimation.turn.estimate import TurnEstimate, turn_estimate
from hrtf_jax.io.tasks import Task
from hrtf_jax.prior.denoiser import Prior

Outcome = Estimate | TurnEstimate | Failure

_MAX_READERS = 8


class _Ready(NamedTuple):
    number: int
    task: Prepared  # Without its signals, so that a waiting task holds little memory.
    sway: Sway | None
    summary: Any


def estimate_stream(
    readers: Sequence[Callable[[], Task]],
    prior: Prior,
    settings: Settings,
    batch_size: int | None = None,
) -> Iterator[tuple[int, Outcome]]:
    """Yield `(index, estimate or failure)` as batches end. Memory does not grow with the count."""
    require(
        batch_size is None or batch_size > 0, f"The batch size is {batch_size}. Give 1 or more."
    )
    method = settings.estimator()
    plans: dict[int, tuple[Mesh, int]] = {}
    waiting: dict[int, list[_Ready]] = {}  # Like `plans`, by the size of a summary.
    priors: dict[Mesh, Prior] = {}

    def run(size: int) -> Iterator[tuple[int, Outcome]]:
        (mesh, count), batch = plans[size], waiting.pop(size)
        if mesh not in priors:
            priors[mesh] = jax.device_put(prior, NamedSharding(mesh, PartitionSpec()))
        fits = _solve(batch + batch[-1:] * (count - len(batch)), priors[mesh], settings, mesh)
        for place, ready in enumerate(batch):
            fit = jax.tree.map(lambda values: values[place], fits)  # noqa: B023
            yield (
                ready.number,
                to_estimate(ready.task, ready.sway, fit, settings.sample_rate, prior.laboratories),
            )

    for number, ready in enumerate(_prefetched(readers, settings)):
        if not isinstance(ready, _Ready):
            yield number, ready
            continue
        size = sum(leaf.nbytes for leaf in jax.tree.leaves(ready.summary))
        if size not in plans:
            plans[size] = plan_batch(method.working_bytes(size), len(readers), batch_size)
        waiting.setdefault(size, []).append(ready)
        if len(waiting[size]) == plans[size][1]:
            yield from run(size)
    for size in list(waiting):
        yield from run(size)


def _solve(batch: list[_Ready], prior: Prior, settings: Settings, mesh: Mesh) -> Fit:
    inputs = [(context_of(ready.task), ready.summary) for ready in batch]
    contexts, summaries = jax.tree.map(lambda *leaves: np.stack(leaves), *inputs)
    solver = batched_solver(settings.estimator(), mesh)
    # The matrices are small: BLAS threads would only fight with the other tasks for the cores.
    with threadpool_limits(1, "blas"), full_float32():
        return jax.device_get(solver(prior, jax.random.key(settings.seed), contexts, summaries))


def _prefetched(
    readers: Sequence[Callable[[], Task]], settings: Settings
) -> Iterator[_Ready | Outcome]:
    def get_ready(number: int) -> _Ready | Outcome:
        try:
            given = readers[number]()
            if isinstance(given.direction, Turn):  # Its own sectors and blocks are its batches.
                return turn_estimate(given, given.direction, settings.sample_rate)
            task, sway = prepare(given), None
            del given
            if settings.track_sway and task.trackable:
                task, sway = steadied(task)
            task = assessed(task, sway)
            summary = settings.estimator().summarise(task)
        except Refusal as error:
            return Failure.of(error.code, str(error), error.role)
        except InputError as error:
            return Failure.of(Code.BAD_INPUT, str(error))
        except MemoryError:
            return Failure.of(
                Code.OUT_OF_MEMORY,
                "there is not enough memory to prepare it. Cut the recording shorter.",
            )
        except Exception as error:  # A fault of ours in one task must not cost the others.
            return Failure.of(
                Code.INTERNAL_ERROR,
                f"an internal error stopped it ({error!r}). Please report this.",
            )
        return _Ready(
            number, task._replace(recording=np.empty(0), source=np.empty(0)), sway, summary
        )

    threads = min(max(jax.local_device_count(), 2), _MAX_READERS)
    pool, numbers = ThreadPoolExecutor(threads), iter(range(len(readers)))
    try:
        queue = deque(pool.submit(get_ready, n) for n in itertools.islice(numbers, 2 * threads))
        while queue:
            ready = queue.popleft().result()
            queue.extend(pool.submit(get_ready, n) for n in itertools.islice(numbers, 1))
            yield ready
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
