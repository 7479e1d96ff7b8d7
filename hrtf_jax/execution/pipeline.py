"""This takes one task through its checks and its stages, within the memory that is free."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np

from hrtf_jax.checks.evidence.take import FittedTake
from hrtf_jax.checks.examination import check_fit, check_processing, check_turn, checked_task
from hrtf_jax.core import Task
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.directions import Turn
from hrtf_jax.errors import InputError
from hrtf_jax.estimation.likelihood.observation import context_of
from hrtf_jax.estimation.methods.contract import Estimator
from hrtf_jax.estimation.preparation.prepare import Prepared
from hrtf_jax.estimation.result import Estimate, Failure, to_estimate
from hrtf_jax.estimation.sway import Sway, steadied
from hrtf_jax.execution.devices import is_out_of_memory
from hrtf_jax.execution.settings import Settings
from hrtf_jax.execution.solving import CallersError, Solver
from hrtf_jax.findings import Code, Refusal, Verdict
from hrtf_jax.turns.estimate import measure_turn, to_turn_estimate
from hrtf_jax.turns.result import TurnEstimate

Outcome = Estimate | TurnEstimate | Failure

# Somewhat over what a turn takes, and what a method takes that transforms the signals whole.
_BYTES_PER_SECOND = 8_000_000
_SHORT_SAMPLES = 60 * SAMPLE_RATE  # A longer task's memory should not add to the compiler's.


class Reader(NamedTuple):
    read: Callable[[], Task]
    seconds: Callable[[], float]  # Of the recording, about, and without reading it.
    disposable: bool = False  # Whether the samples that it gives may be overwritten.


class Ready(NamedTuple):
    task: Prepared  # Without its signals, so that a waiting task holds little memory.
    sway: Sway | None
    summary: Any
    verdict: Verdict


class Budget:
    """A budget lets tasks in, in turn, while they fit. One that is too large goes in alone."""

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


def outcome_of(reader: Reader, solver: Solver, settings: Settings, budget: Budget) -> Outcome:
    """Take one task from its files to its estimate. What goes wrong becomes a `Failure`."""
    try:
        with ExitStack() as memory:
            memory.enter_context(budget.holding(reader.seconds()))
            with solver.dispatcher.on_host():
                ready = _up_to_the_method(reader, solver, settings)
                memory.close()
                return _estimate(ready, solver, settings) if isinstance(ready, Ready) else ready
    except CallersError as error:
        raise error.__cause__ or error from None
    except Refusal as error:
        return Failure.of(error.code, str(error), error.role)
    except InputError as error:
        return Failure.of(Code.BAD_INPUT, str(error))
    except Exception as error:  # A fault of ours in one task must not cost the others.
        if is_out_of_memory(error):
            return Failure.of(
                Code.OUT_OF_MEMORY,
                "there is not enough memory for it, even alone. Cut the recording shorter, or "
                "close other programs that use the memory or the accelerator.",
            )
        return Failure.of(
            Code.INTERNAL_ERROR, f"an internal error stopped it ({error!r}). Please report this."
        )


def summarised(
    task: Prepared, verdict: Verdict, estimator: Estimator[Any, Any], track_sway: bool
) -> Ready:
    """Take a still take that has been checked so far up to its method's summary."""
    task, sway = steadied(task) if track_sway and task.trackable else (task, None)
    task, verdict = check_processing(task, verdict)
    summary = estimator.summarise(task)
    return Ready(task._replace(recording=np.empty(0), source=np.empty(0)), sway, summary, verdict)


def _up_to_the_method(reader: Reader, solver: Solver, settings: Settings) -> Ready | TurnEstimate:
    """Do all that needs the signals. Of a turn, that is everything."""
    task, direction, verdict = checked_task(
        _noticed(reader.read(), solver), solver.models, settings.repair, reader.disposable
    )
    if isinstance(direction, Turn):
        turn = measure_turn(task, direction, solver.models.population, solver.each)
        turn, verdict = check_turn(turn, verdict, settings.repair)
        return to_turn_estimate(task, turn, verdict, settings.repair, settings.sample_rate)
    return summarised(task, verdict, solver.estimator, settings.track_sway)


def _noticed(task: Task, solver: Solver) -> Task:
    """Give the same task, whose method now compiles while it is checked."""
    if not isinstance(task.direction, Turn) and task.recording.samples.size < 2 * _SHORT_SAMPLES:
        solver.warm_up(task.source is None)
    return task


def _estimate(ready: Ready, solver: Solver, settings: Settings) -> Estimate | Failure:
    task, sway, summary, verdict = ready
    fit = solver.fit(context_of(task), summary)
    verdict = check_fit(FittedTake(task, sway, fit), verdict)
    laboratories = solver.models.prior.laboratories
    return to_estimate(task, sway, fit, verdict, settings.sample_rate, laboratories)
