"""A task on its way to a device: read, prepared and summarised, within the memory that is free."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from hrtf_jax.checks.examination import check_processing, check_turn, checked_task
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.directions import Turn
from hrtf_jax.errors import InputError
from hrtf_jax.estimation.motion.sway import Sway, steadied
from hrtf_jax.estimation.preparation.prepare import Prepared
from hrtf_jax.estimation.result import Estimate, Failure
from hrtf_jax.estimation.settings import Settings
from hrtf_jax.findings import Code, Refusal, Verdict
from hrtf_jax.io.tasks import Task
from hrtf_jax.turns.estimate import measure_turn, to_turn_estimate
from hrtf_jax.turns.result import TurnEstimate

Outcome = Estimate | TurnEstimate | Failure

# Somewhat over what a turn takes, and what a method takes that transforms the signals whole.
_BYTES_PER_SECOND = 8_000_000
_SHORT_SAMPLES = 60 * SAMPLE_RATE  # A longer task's memory should not add to the compiler's.


class Reader(NamedTuple):
    read: Callable[[], Task]
    seconds: Callable[[], float]  # Of the recording, about, and without reading it.


class Ready(NamedTuple):
    task: Prepared  # Without its signals, so that a waiting task holds little memory.
    sway: Sway | None
    summary: Any
    verdict: Verdict


class Budget:
    """Lets tasks in, in turn, while they fit. One that is too large goes in alone."""

    def __init__(self, free_bytes: int) -> None:
        self._whole = self._free = free_bytes
        self._turn, self._changed = threading.Lock(), threading.Condition()

    @contextmanager
    def holding(self, seconds: float) -> Iterator[None]:
        needed = min(int(seconds * _BYTES_PER_SECOND) + 1, self._whole)
        with self._turn, self._changed:
            self._changed.wait_for(lambda: needed <= self._free)
            self._free -= needed
        try:
            yield
        finally:
            with self._changed:
                self._free += needed
                self._changed.notify()


def get_ready(
    reader: Reader, settings: Settings, budget: Budget, warm_up: Callable[[], None]
) -> Ready | Outcome:
    """A task that is ready for the solver, or its outcome. What goes wrong becomes a `Failure`.

    A turn is finished here, since its own sectors and blocks are its batches.
    `warm_up` is called as soon as a short task is sure to need the solver.
    """
    try:
        with budget.holding(reader.seconds()):
            return summarised(reader.read, settings, warm_up)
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
            Code.INTERNAL_ERROR, f"an internal error stopped it ({error!r}). Please report this."
        )


def summarised(
    read: Callable[[], Task], settings: Settings, warm_up: Callable[[], None] = lambda: None
) -> Ready | TurnEstimate:
    """`get_ready` for one task alone, which raises what goes wrong."""
    task, direction, verdict = checked_task(read(), settings.repair)
    if isinstance(direction, Turn):
        turn, verdict = check_turn(measure_turn(task, direction), verdict, settings.repair)
        return to_turn_estimate(task, turn, verdict, settings)
    if len(task.source) < _SHORT_SAMPLES:
        warm_up()
    task, sway = steadied(task) if settings.track_sway and task.trackable else (task, None)
    task, verdict = check_processing(task, verdict)
    summary = settings.estimator().summarise(task)
    return Ready(task._replace(recording=np.empty(0), source=np.empty(0)), sway, summary, verdict)
