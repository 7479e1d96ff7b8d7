"""Estimation from arrays."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.directions import Direction, Turn
from hrtf_jax.errors import InputError, require
from hrtf_jax.estimation.execution.batching import estimate_stream
from hrtf_jax.estimation.execution.reading import Outcome, Reader
from hrtf_jax.estimation.methods.registry import MethodName
from hrtf_jax.estimation.result import Estimate, Failure
from hrtf_jax.estimation.settings import Settings
from hrtf_jax.estimation.turn.result import TurnEstimate
from hrtf_jax.io.audio import Audio
from hrtf_jax.io.tasks import Task
from hrtf_jax.prior.denoiser import Prior
from hrtf_jax.prior.store import shipped_prior

_Result = TypeVar("_Result")
StillArrays = tuple[ArrayLike, ArrayLike, float, tuple[float, float]]
Arrays = StillArrays | tuple[ArrayLike, ArrayLike, float, Turn]


def estimate(
    recording: ArrayLike,
    source: ArrayLike,
    sample_rate: float,
    direction: tuple[float, float],
    *,
    method: MethodName | None = None,
    settings: Settings | None = None,
    prior: Prior | None = None,
) -> Estimate:
    """The HRTF in one recording. Raises `InputError` if it cannot give one.

    `recording` is (2, samples) or (samples, 2), left ear first. `source` is what the loudspeaker
    played, and `direction` is (azimuth, elevation) in degrees, with azimuth 90 on the left.
    """
    require(not isinstance(direction, Turn), "A turn has many HRTFs. Call `estimate_turn`.")
    task = recording, source, sample_rate, direction
    return _raising(estimate_batch([task], method=method, settings=settings, prior=prior))


def estimate_turn(
    recording: ArrayLike, source: ArrayLike, sample_rate: float, turn: Turn | None = None
) -> TurnEstimate:
    """The track and the HRTFs of one turn on a chair. Raises `InputError` if it cannot be followed.

    The signals are as for `estimate`. `turn` gives the loudspeaker's elevation, and may give the
    azimuth at the start and the way round. By default it is level, and starts ahead.
    """
    turn = Turn() if turn is None else turn
    require(isinstance(turn, Turn), "Give the turn as `Turn(elevation_deg=30)`.")
    return _raising(estimate_batch([(recording, source, sample_rate, turn)]))  # type: ignore[return-value]


@overload
def estimate_batch(tasks: Iterable[StillArrays], **options: Any) -> list[Estimate | Failure]: ...
@overload
def estimate_batch(tasks: Iterable[Task | Arrays], **options: Any) -> list[Outcome]: ...
def estimate_batch(  # type: ignore[misc]
    tasks: Iterable[Task | Arrays],
    *,
    method: MethodName | None = None,
    settings: Settings | None = None,
    prior: Prior | None = None,
    batch_size: int | None = None,
) -> list[Outcome]:
    """An estimate or a failure for each task, in order, from all local devices.

    A task is a `Task`, or `(recording, source, sample_rate, direction)` as for `estimate`. One
    with a `Turn` for its direction gives a `TurnEstimate`, whatever the method and the prior.
    """
    settings = settings or Settings()
    if method is not None:
        settings = replace(settings, method=method)
    readers = [
        Reader(functools.partial(_as_task, t), functools.partial(_seconds, t)) for t in tasks
    ]
    prior = prior or shipped_prior(settings.prior)
    outcomes = dict(estimate_stream(readers, prior, settings, batch_size))
    return [outcomes[number] for number in range(len(readers))]


def _raising(outcomes: Sequence[_Result | Failure]) -> _Result:
    (outcome,) = outcomes
    if isinstance(outcome, Failure):
        raise InputError(outcome.message)
    return outcome


def _seconds(task: Task | Arrays) -> float:
    """By the samples, since the stated rate is not checked yet."""
    recording = task.recording.samples if isinstance(task, Task) else task[0] if len(task) else ()
    return max(np.shape(recording), default=0) / SAMPLE_RATE


def _as_task(task: Task | Arrays) -> Task:
    if not isinstance(task, Task):
        require(len(task) == 4, "Give a task as (recording, source, sample_rate, direction).")
        recording, source, sample_rate, direction = task
        task = Task(Audio(recording, sample_rate), Audio(source, sample_rate), direction)  # type: ignore[arg-type]
    if not isinstance(task.direction, Turn):
        require(np.shape(task.direction) == (2,), "Give the direction as (azimuth, elevation).")
        task = task._replace(direction=Direction(*task.direction))
    audio = {
        name: _channels_first(one) for name, one in task._asdict().items() if isinstance(one, Audio)
    }
    return Task(direction=task.direction, **audio)


def _channels_first(audio: Audio) -> Audio:
    samples = np.atleast_2d(np.asarray(audio.samples, np.float32))
    return audio._replace(samples=samples.T if len(samples) > samples.shape[-1] else samples)
