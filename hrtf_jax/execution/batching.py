"""This streams tasks through the devices, which work while threads prepare the next ones."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress

from hrtf_jax.estimation.methods.aligned import Method
from hrtf_jax.estimation.result import Failure
from hrtf_jax.execution.devices import plan_batch
from hrtf_jax.execution.dispatch import Dispatcher
from hrtf_jax.execution.pipeline import Budget, Outcome, Reader, outcome_of
from hrtf_jax.execution.settings import Settings
from hrtf_jax.execution.solving import Solver
from hrtf_jax.findings import Code
from hrtf_jax.io.machine import free_bytes, usable_cores
from hrtf_jax.prior.models import Models
from hrtf_jax.programs import expect_work

_READERS_SHARE = 0.5  # Of the free memory.
_BATCHES_IN_HAND = 2  # One that runs, and one that is ready to.


def estimate_stream(
    readers: Sequence[Reader],
    models: Models,
    settings: Settings,
    batch_size: int | None = None,
    own: Method | None = None,
) -> Iterator[tuple[int, Outcome]]:
    """Yield `(index, estimate or failure)` as tasks end. Memory does not grow with the count."""
    cores, budget = usable_cores(), Budget(int(_READERS_SHARE * free_bytes()))
    dispatcher = Dispatcher(len(readers), batch_size, cores)
    if not readers:
        return
    expect_work(map(_seconds_of, readers))
    solver = Solver(dispatcher, models, settings, own)
    work = functools.partial(outcome_of, solver=solver, settings=settings, budget=budget)
    in_hand = cores + _BATCHES_IN_HAND * plan_batch(1, len(readers), batch_size).tasks
    crowded_out = []
    with dispatcher:
        for number, outcome in _as_they_end(work, enumerate(readers), in_hand):
            if isinstance(outcome, Failure) and outcome.code == Code.OUT_OF_MEMORY:
                crowded_out.append((number, readers[number]))
            else:
                yield number, outcome
        # Other tasks may have held the memory, so each of these gets one more try, alone.
        yield from _as_they_end(work, crowded_out, 1)


def _seconds_of(reader: Reader) -> float:
    with suppress(Exception):  # The task meets the same error, and fails alone.
        return reader.seconds()
    return 0.0


def _as_they_end(
    work: Callable[[Reader], Outcome], readers: Iterable[tuple[int, Reader]], at_once: int
) -> Iterator[tuple[int, Outcome]]:
    threads, unread = ThreadPoolExecutor(at_once, "hrtf_jax task"), iter(readers)
    running: dict[Future[Outcome], int] = {}
    try:
        while True:
            for number, reader in itertools.islice(unread, at_once - len(running)):
                running[threads.submit(work, reader)] = number
            if not running:
                return
            ended = min(wait(running, return_when=FIRST_COMPLETED).done, key=running.__getitem__)
            yield running.pop(ended), ended.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
