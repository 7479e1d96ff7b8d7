"""These functions estimate from arrays."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from hrtf_jax.checks.examination import checked_task
from hrtf_jax.core import Audio, Task
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.directions import Direction, Turn
from hrtf_jax.errors import InputError, require
from hrtf_jax.estimation.likelihood.observation import Context, context_of
from hrtf_jax.estimation.methods.aligned import Method
from hrtf_jax.estimation.methods.fast.summary import Summary
from hrtf_jax.estimation.response.division import Response
from hrtf_jax.estimation.result import Estimate, Failure
from hrtf_jax.execution.batching import estimate_stream
from hrtf_jax.execution.method_names import MethodName
from hrtf_jax.execution.pipeline import Outcome, Reader, summarised
from hrtf_jax.execution.settings import Settings
from hrtf_jax.findings import Finding
from hrtf_jax.prior.denoiser import Prior
from hrtf_jax.prior.models import chosen_models
from hrtf_jax.prior.population import Population
from hrtf_jax.programs import expect_work
from hrtf_jax.turns.result import TurnEstimate

_MANY_HRTFS = "A turn has many HRTFs. Call `estimate_turn`."
_Result = TypeVar("_Result")
StillArrays = tuple[ArrayLike, ArrayLike | None, float, tuple[float, float]]
Arrays = StillArrays | tuple[ArrayLike, ArrayLike, float, Turn]


def estimate(
    recording: ArrayLike,
    source: ArrayLike | None,
    sample_rate: float,
    direction: tuple[float, float],
    *,
    method: MethodName | Method | None = None,
    settings: Settings | None = None,
    prior: Prior | None = None,
    population: Population | None = None,
) -> Estimate:
    """Estimate the HRTF at one direction, from a recording of a listener who keeps still.

    Args:
        recording: (2, samples) or (samples, 2), left ear first, at any level.
        source: What the loudspeaker played: (samples,), or two channels. Its length and its start
            need not be the recording's. With None, `recording` is an impulse response.
        sample_rate: The rate of both signals, in Hz.
        direction: The loudspeaker's (azimuth, elevation) in degrees. Azimuth 90 is left.
        method: In place of that of `settings`: "fast", "paper", "deconvolution", a `Paper`, or a
            function `(prior, key, take)` of your own from an `AlignedTake` to a `Fit`.
        settings: By default, `Settings()`.
        prior: From `load_prior`, in place of the shipped one that `settings` names.
        population: From `load_population`, in place of the shipped one, for the checks.

    Returns:
        The estimate. Read its `findings` before you trust it.

    Raises:
        InputError: If the recording cannot give an HRTF.
    """
    require(not isinstance(direction, Turn), _MANY_HRTFS)
    task = recording, source, sample_rate, direction
    models = {"prior": prior, "population": population}
    return _raising(estimate_batch([task], method=method, settings=settings, **models))


def estimate_turn(
    recording: ArrayLike,
    source: ArrayLike,
    sample_rate: float,
    turn: Turn | None = None,
    *,
    population: Population | None = None,
) -> TurnEstimate:
    """Estimate the HRTF round the head, from a turn on a chair or a take with a head tracker.

    Args:
        recording: (2, samples) or (samples, 2), left ear first. A turn may last 4 minutes.
        source: What the loudspeaker played, (samples,): speech, music or noise, but not one sweep.
        sample_rate: The rate of both signals, in Hz.
        turn: Where the loudspeaker stood. By default it is level with the ears, and starts ahead.
            A `Tracked` also has the log of a head that moved freely.
        population: From `load_population`, in place of the shipped one, to follow the turn by.

    Returns:
        The HRTF every 10 degrees, as far as the head went.

    Raises:
        InputError: If the head cannot be followed, or the log does not fit.
    """
    turn = Turn() if turn is None else turn
    require(isinstance(turn, Turn), "Give the turn as `Turn(elevation_deg=30)`.")
    return _raising(estimate_batch([(recording, source, sample_rate, turn)], population=population))  # type: ignore[return-value]


@overload
def estimate_batch(tasks: Iterable[StillArrays], **options: Any) -> list[Estimate | Failure]: ...
@overload
def estimate_batch(tasks: Iterable[Task | Arrays], **options: Any) -> list[Outcome]: ...
def estimate_batch(  # type: ignore[misc]
    tasks: Iterable[Task | Arrays],
    *,
    method: MethodName | Method | None = None,
    settings: Settings | None = None,
    prior: Prior | None = None,
    population: Population | None = None,
    batch_size: int | None = None,
) -> list[Outcome]:
    """Estimate many tasks on all local devices. One that is bad fails alone.

    Args:
        tasks: Each a `Task`, or `(recording, source, sample_rate, direction)` as for `estimate`.
            The direction may be a `Turn`, on which the method has no effect.
        method: As for `estimate`. One that is not a name is compiled anew in each call.
        settings: By default, `Settings()`.
        prior: From `load_prior`, in place of the shipped one that `settings` names.
        population: From `load_population`, in place of the shipped one, for turns and the checks.
        batch_size: Tasks at a time, over all devices. By default it follows the free memory.

    Returns:
        An `Estimate`, a `TurnEstimate` or a `Failure` for each task, in order.
    """
    settings = (settings or Settings()).with_method(method)
    readers = [
        Reader(functools.partial(_as_task, t), functools.partial(_seconds, t)) for t in tasks
    ]
    models = chosen_models(prior or settings.prior, population)
    own = method if callable(method) else None
    outcomes = dict(estimate_stream(readers, models, settings, batch_size, own))
    return [outcomes[number] for number in range(len(readers))]


def summarise_task(
    task: Task | StillArrays,
    *,
    track_sway: bool = True,
    repair: bool = True,
    prior: Prior | None = None,
    population: Population | None = None,
) -> tuple[Context, Summary | Response, tuple[Finding, ...]]:
    """Check and repair a still take, and reduce it to what the fast method's stages need.

    The checks run on the host, so this cannot be jitted. `fit_signals` can, and has none.

    Args:
        task: A `Task`, or `(recording, source, sample_rate, direction)` as for `estimate`.
        track_sway: Whether to follow the head's sway, and undo it.
        repair: Whether to undo the faults that can be undone.
        prior: What the checks judge a repair by, in place of the shipped one.
        population: What they expect of ears, in place of the shipped one.

    Returns:
        The task's context, its summary, and what has been found wrong with its signals. The first
        two have the same shapes for every task, so they can be stacked for `vmap`. A response is
        its own summary, as (2, 32768) taps, and stacks with other responses.

    Raises:
        InputError: If the task cannot give a right answer, or is a turn.
    """
    task = _as_task(task)
    require(not isinstance(task.direction, Turn), _MANY_HRTFS)
    expect_work([_seconds(task)])
    prepared, _, verdict = checked_task(task, chosen_models(prior, population), repair)
    ready = summarised(prepared, verdict, Settings().estimator(), track_sway)
    return context_of(ready.task), ready.summary, ready.verdict.findings


def _raising(outcomes: Sequence[_Result | Failure]) -> _Result:
    (outcome,) = outcomes
    if isinstance(outcome, Failure):
        raise InputError(outcome.message)
    return outcome


def _seconds(task: Task | Arrays) -> float:
    """Guess the length by the samples, since the stated rate is not checked yet."""
    recording = task.recording.samples if isinstance(task, Task) else task[0] if len(task) else ()
    return max(np.shape(recording), default=0) / SAMPLE_RATE


def _as_task(task: Task | Arrays) -> Task:
    if not isinstance(task, Task):
        require(len(task) == 4, "Give a task as (recording, source, sample_rate, direction).")
        recording, source, sample_rate, direction = task
        played = None if source is None else Audio(source, sample_rate)  # type: ignore[arg-type]
        task = Task(Audio(recording, sample_rate), played, direction)  # type: ignore[arg-type]
    if not isinstance(task.direction, Direction | Turn):
        require(np.shape(task.direction) == (2,), "Give the direction as (azimuth, elevation).")
        task = task._replace(direction=Direction(*task.direction))
    audio = {
        name: _channels_first(one) for name, one in task._asdict().items() if isinstance(one, Audio)
    }
    return task._replace(**audio)  # type: ignore[arg-type]


def _channels_first(audio: Audio) -> Audio:
    samples = np.atleast_2d(np.asarray(audio.samples, np.float32))
    return audio._replace(samples=samples.T if len(samples) > samples.shape[-1] else samples)
