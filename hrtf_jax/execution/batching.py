"""A stream of tasks through the devices, which work while threads prepare the next tasks."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

import jax
import scipy.linalg  # noqa: F401  Its BLAS is XLA's too, and must be loaded before it is limited.
from threadpoolctl import threadpool_limits

from hrtf_jax.checks.evidence.fitted import FittedTake
from hrtf_jax.checks.examination import check_fit
from hrtf_jax.errors import require
from hrtf_jax.estimation.methods.contract import Fit
from hrtf_jax.estimation.result import to_estimate
from hrtf_jax.estimation.settings import Settings
from hrtf_jax.execution.reading import Budget, Outcome, Reader, Ready, get_ready
from hrtf_jax.execution.solving import Solver, size_of
from hrtf_jax.io.machine import free_bytes, usable_cores
from hrtf_jax.prior.denoiser import Prior

_Batch = dict[int, Ready]  # By the tasks' numbers.

READER = "hrtf_jax reader"  # Begins the names of those threads.
_READERS_SHARE = 0.5  # Of the free memory.
_BATCHES_IN_HAND = 2  # One that runs, and one that is ready to.


def estimate_stream(
    readers: Sequence[Reader], prior: Prior, settings: Settings, batch_size: int | None = None
) -> Iterator[tuple[int, Outcome]]:
    """Yield `(index, estimate or failure)` as batches end. Memory does not grow with the count."""
    require(
        batch_size is None or batch_size > 0, f"The batch size is {batch_size}. Give 1 or more."
    )
    threads, budget = usable_cores(), Budget(int(_READERS_SHARE * free_bytes()))
    hosts = ThreadPoolExecutor(threads, READER)
    solver = Solver(prior, settings, len(readers), batch_size)
    unread = deque(enumerate(readers))
    reading: deque[tuple[int, Future]] = deque()
    filling: dict[int, _Batch] = {}  # By the size of a summary.
    solving: deque[tuple[_Batch, Future]] = deque()

    def send(size: int) -> None:
        batch = filling.pop(size)
        solving.append((batch, solver.submit(list(batch.values()))))

    def take(number: int, ready: Ready) -> None:
        size = size_of(ready.summary)
        filling.setdefault(size, {})[number] = ready
        if len(filling[size]) == solver.plan(size).tasks:
            send(size)

    # The matrices are small: BLAS threads would only fight with the other tasks for the cores.
    limits = threadpool_limits(1, "blas")
    try:
        while unread or reading or filling or solving:
            while unread and len(reading) < 2 * threads:
                number, reader = unread.popleft()
                read = hosts.submit(get_ready, reader, settings, budget, solver.warm_up)
                reading.append((number, read))
            for size in [] if reading else list(filling):
                send(size)
            next_read = [reading[0][1]] if reading and len(solving) < _BATCHES_IN_HAND else []
            wait(next_read + [one for _, one in list(solving)[:1]], return_when=FIRST_COMPLETED)
            if solving and solving[0][1].done():
                batch, fits = solving.popleft()
                yield from _estimates(batch, fits.result(), settings, prior)
                continue
            number, read = reading.popleft()
            if isinstance(ready := read.result(), Ready):
                take(number, ready)
            else:
                yield number, ready
    finally:
        limits.restore_original_limits()
        hosts.shutdown(wait=False, cancel_futures=True)
        solver.close()


def _estimates(
    batch: _Batch, fits: Fit, settings: Settings, prior: Prior
) -> Iterator[tuple[int, Outcome]]:
    for place, (number, ready) in enumerate(batch.items()):
        fit = jax.tree.map(lambda values: values[place], fits)  # noqa: B023
        verdict = check_fit(FittedTake(ready.task, ready.sway, fit), ready.verdict)
        yield (
            number,
            to_estimate(
                ready.task, ready.sway, fit, verdict, settings.sample_rate, prior.laboratories
            ),
        )
