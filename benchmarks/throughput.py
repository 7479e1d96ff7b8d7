"""Tasks a second against the batch size, on whatever devices there are. It needs no data."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, get_args

import jax
import numpy as np
import tyro
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from benchmarks.host_time import spent_on
from hrtf_jax import (
    Audio,
    HrirSet,
    Settings,
    Task,
    configure_jax,
    estimate_batch,
    fit_signals,
    load_prior,
    map_tasks,
    to_vectors,
)
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.execution.devices import is_out_of_memory
from hrtf_jax.io.machine import usable_cores
from hrtf_jax.io.settings import override
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.prior.dataset import to_examples
from hrtf_jax.prior.denoiser import Prior
from hrtf_jax.prior.objective import group_loss
from hrtf_jax.prior.optimiser import init_training, training_step
from hrtf_jax.prior.settings import TrainingSettings
from hrtf_jax.programs import expect_work
from hrtf_jax.simulation.synthetic import synthetic_listener, synthetic_voice
from hrtf_jax.simulation.tasks import Conditions, simulate_task

Part = Literal["fast", "paper", "training"]
SECONDS, DISTINCT_TASKS, TIMED_S = 3, 12, 3.0
PAPER_STEPS = 10  # Of the 100. All cost the same, so the time is scaled.
_COLUMNS = "fit_signals", "With all checks", "The host's share", "The host's ceiling"


def main(parts: tuple[Part, ...] = get_args(Part), per_device: tuple[int, ...] = ()) -> None:
    """Print a table for each part, on synthetic tasks of 3 s. Each batch size compiles anew.

    PER_DEVICE are the batch sizes to try on each device: by default 1 and 4 on a CPU, and 1, 4, 16
    and 64 otherwise. One that does not fit is halved, with a warning. Training takes 16 times as
    many examples.
    """
    configure_jax()
    expect_work([np.inf])  # Or the code would be optimised while it is timed.
    devices, prior = jax.local_devices(), load_prior()
    per_device = per_device or ((1, 4) if devices[0].platform == "cpu" else (1, 4, 16, 64))
    sizes, listener = [size * len(devices) for size in per_device], synthetic_listener(prior, 0)
    print(
        f"{len(devices)} x {devices[0].device_kind}, {usable_cores()} cores, JAX {jax.__version__}"
    )
    tasks = [_task(listener, seed) for seed in range(DISTINCT_TASKS)]
    for part in parts:
        if part == "training":
            rows = [(16 * size, _training(16 * size, prior, listener)) for size in sizes]
            print(markdown_table(("Training, batch", "Examples a second"), rows), flush=True)
            continue
        settings, scale = Settings(part), 1.0
        if part == "paper":
            scale = PAPER_STEPS / settings.paper.sampler.diffusion_steps
            settings = override(settings, {"paper": {"sampler": {"diffusion_steps": PAPER_STEPS}}})
        cells = [(size, *_method(size, tasks, prior, settings, scale)) for size in sizes]
        print(markdown_table((f"Batch of {part}", *_COLUMNS), cells), flush=True)


def _task(listener: HrirSet, seed: int) -> Task:
    rng = np.random.default_rng(seed)
    made = simulate_task(rng, listener, synthetic_voice(rng, SECONDS), Conditions(snr_db=40))
    signals = Audio(made.recording, SAMPLE_RATE), Audio(made.source[None], SAMPLE_RATE)
    return Task(*signals, made.direction)


def _per_second(work: Callable[[], object]) -> float:
    """Calls a second, after one that compiles."""
    work()
    started, calls = time.perf_counter(), 0
    while time.perf_counter() - started < TIMED_S:
        jax.block_until_ready(work())
        calls += 1
    return calls / (time.perf_counter() - started)


def _method(
    size: int, tasks: list[Task], prior: Prior, settings: Settings, scale: float
) -> Sequence[str]:
    """The ceiling is how many tasks the cores could see to, if no program ran on them."""

    def fit(prior: Prior, signals: tuple[jax.Array, jax.Array, jax.Array]) -> jax.Array:
        own = getattr(settings, settings.method)
        return fit_signals(prior, jax.random.key(0), *signals, own).hrtf

    batch = [
        (task.recording.samples, task.source.samples[0], to_vectors(np.array(task.direction)))
        for task in (tasks * size)[:size]
        if task.source
    ]
    pure = f"{scale * size * _per_second(lambda: map_tasks(fit, prior, batch, size)):.3g}"
    if scale < 1:  # The checks are next to nothing beside the whole schedule.
        return pure, "", "", ""
    many = (tasks * 4 * size)[: 4 * max(size, len(tasks))]
    estimate_batch(many[:size], batch_size=size)
    spent = spent_on(lambda: estimate_batch(many, batch_size=size))
    checked, ceiling = len(many) / spent.wall, usable_cores() * len(many) / spent.host
    return pure, f"{checked:.3g}", f"{spent.host / spent.cpu:.0%}", f"{ceiling:.0f}"


def _training(size: int, prior: Prior, listener: HrirSet) -> str:
    settings = replace(TrainingSettings(), batch_size=size)
    mesh = Mesh(np.array(jax.local_devices()), ("batch",))
    inputs = (
        init_training(prior.parameters, settings),
        prior,
        to_examples({"": [listener]}, settings),
    )
    placed = jax.device_put(inputs, NamedSharding(mesh, PartitionSpec()))
    step = jax.jit(training_step, static_argnums=(3, 4, 5))
    try:
        return f"{size * _per_second(lambda: step(*placed, settings, mesh, group_loss)):.0f}"
    except jax.errors.JaxRuntimeError as error:
        if not is_out_of_memory(error):
            raise
        return "Out of memory"


if __name__ == "__main__":
    tyro.cli(main)
