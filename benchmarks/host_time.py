"""How much of a run's CPU time an accelerator could not take over."""

import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

from hrtf_jax.programs import Program


class Spent(NamedTuple):
    """In seconds."""

    host: float  # Of CPU time in Python's threads, outside of compiled programs.
    cpu: float
    wall: float


def spent_on(work: Callable[[], object]) -> Spent:
    in_threads: list[float] = []
    in_programs: list[float] = []  # XLA runs a small one in the thread that calls it.
    others, wall, cpu = set(threading.enumerate()), time.perf_counter(), time.process_time()
    with (
        mock.patch.object(threading.Thread, "run", _clocked(threading.Thread.run, in_threads)),
        mock.patch.object(Program, "__call__", _clocked(Program.__call__, in_programs)),
    ):
        _clocked(work, in_threads)()
        for thread in set(threading.enumerate()) - others:
            thread.join()
    host = sum(in_threads) - sum(in_programs)
    return Spent(host, time.process_time() - cpu, time.perf_counter() - wall)


def _clocked(function: Callable[..., Any], seconds: list[float]) -> Callable[..., Any]:
    def timed(*arguments: Any) -> Any:
        before, result = time.thread_time(), function(*arguments)
        seconds.append(time.thread_time() - before)
        return result

    return timed
