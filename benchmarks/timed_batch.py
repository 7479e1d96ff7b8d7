"""One contender of the speed benchmark, in a process of its own so that its memory is its own."""

import json
import time
from pathlib import Path

import jax
import tyro

from hrtf_jax.estimation.execution.batching import estimate_stream
from hrtf_jax.estimation.execution.reading import Reader
from hrtf_jax.estimation.execution.runtime import configure_jax
from hrtf_jax.estimation.methods.registry import MethodName
from hrtf_jax.estimation.result import Failure
from hrtf_jax.estimation.settings import Settings
from hrtf_jax.io.settings import load_settings
from hrtf_jax.io.tasks import find_tasks
from hrtf_jax.prior.store import load_prior


def main(
    tasks: Path, per_device: int, method: MethodName = "fast", config: Path | None = None
) -> None:
    """Print the compile time and, apart from it, the time from reading to estimate per task."""
    configure_jax()
    jax.config.update("jax_enable_compilation_cache", False)
    settings, prior = load_settings(Settings(method), config), load_prior()
    found, count = find_tasks(tasks), per_device * jax.local_device_count()
    readers = [Reader(one.read, one.seconds) for one in (found * count)[:count]]
    compiled_until = started = time.time()

    def note(event: str, start_time: float, end_time: float, **_: object) -> None:
        nonlocal compiled_until
        if event.startswith("/jax/core/compile/"):
            compiled_until = max(compiled_until, end_time)

    jax.monitoring.register_event_time_span_listener(note)
    if method == "fast":  # Its first tasks are prepared during compilation, so time a second run.
        list(estimate_stream(readers[: jax.local_device_count()], prior, settings))
    warm = time.time()
    for _, outcome in estimate_stream(readers, prior, settings):
        if isinstance(outcome, Failure):
            raise SystemExit(outcome.message)
    per_task = (time.time() - max(warm, compiled_until)) / count
    print(json.dumps({"compile": compiled_until - started, "per_task": per_task}))


if __name__ == "__main__":
    tyro.cli(main)
