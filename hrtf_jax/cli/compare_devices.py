"""This runs `hrtf-jax compare-devices`."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from hrtf_jax.cli.arguments import CompareDevices
from hrtf_jax.cli.console import say, warn
from hrtf_jax.dsp.conventions import SAMPLE_RATE, decibels
from hrtf_jax.dsp.directions import Turn
from hrtf_jax.errors import require
from hrtf_jax.estimation.result import Estimate, Failure
from hrtf_jax.execution.api import Arrays, estimate_batch
from hrtf_jax.execution.pipeline import Outcome
from hrtf_jax.execution.runtime import configure_jax
from hrtf_jax.execution.settings import Settings
from hrtf_jax.io.settings import override
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.io.text import counted
from hrtf_jax.prior.store import load_prior
from hrtf_jax.programs import expect_work
from hrtf_jax.simulation.synthetic import synthetic_listener, synthetic_voice
from hrtf_jax.simulation.tasks import Conditions, simulate_task
from hrtf_jax.simulation.turn_tasks import draw_sitting
from hrtf_jax.sphere.listener import personalize_hrtf

_SECONDS, _TURN_SECONDS, _CONDITIONS = 3, 20, Conditions("living-room", 35)
BRIEF_PAPER = {"start": "deconvolved", "sampler": {"diffusion_steps": 5, "adam_iterations": 4}}
# Several times what a CPU's own rounding does, and under what unpinned products do.
_LIMIT_DB = 0.1


class Answer(NamedTuple):
    """This is what one task or set came to."""

    level_db: Float[np.ndarray, "*n 2 bins"] | None  # None if it failed.
    codes: list[str]


class Timed(NamedTuple):
    answers: list[Answer]
    seconds: float


def run(arguments: CompareDevices) -> int:
    require(arguments.count > 0, f"--count is {arguments.count}. Give 1 or more.")
    configure_jax()
    devices = jax.local_devices()
    name = f"{len(devices)} x {devices[0].device_kind}"
    if devices[0].platform == "cpu":
        warn(
            "JAX finds no accelerator, so the CPU is compared with itself. If you have one, "
            "install hrtf_jax with the extra cuda, cuda12 or tpu."
        )
    say(f"Running synthetic tasks on {name}, and then on the CPU. This takes some minutes.")
    tasks = _tasks(arguments.count)
    rows, differing = [], []
    for (work, own), cpu in zip(measured(*tasks).items(), _on_cpu(*tasks).values(), strict=True):
        apart_db = max(map(_apart_db, own.answers, cpu.answers))
        alike = [one.codes for one in own.answers] == [one.codes for one in cpu.answers]
        seconds = f"{cpu.seconds:.2f}", f"{own.seconds:.2f}"
        rows.append((work, *seconds, f"{apart_db:.3f}", "The same" if alike else "Not the same"))
        differing += [work] * (not (alike and apart_db < _LIMIT_DB))
    print(markdown_table(("Work", "CPU (s)", f"{name} (s)", "Apart (dB)", "Findings"), rows))
    if differing:
        warn(
            f"These differ by more than rounding, or failed: {'; '.join(differing)}. Set "
            "JAX_PLATFORMS=cpu for results that you rely on, and please report this table.",
            "error",
        )
        return 1
    say(f"All results agree with the CPU's to within {_LIMIT_DB} dB.")
    return 0


def measured(stills: list[Arrays], turn: Arrays) -> dict[str, Timed]:
    """Do each kind of work on this process's devices, once to compile and once to be timed."""
    expect_work([np.inf])
    paper, timed = override(Settings("paper"), {"paper": BRIEF_PAPER}), {}
    followed = estimate_batch([turn])
    works: dict[str, Callable[[], list]] = {
        counted(len(stills), "still take"): lambda: [*map(_answer, estimate_batch(stills))],
        "The paper's method on them, cut short": lambda: [
            *map(_answer, estimate_batch(stills, settings=paper))
        ],
        "A turn": lambda: [*map(_answer, estimate_batch([turn]))],
        "The set from that turn": lambda: [*map(_completed, followed)],
    }
    for name, work in works.items():
        work()
        started = time.perf_counter()
        timed[name] = Timed(work(), time.perf_counter() - started)
    return timed


def _tasks(count: int) -> tuple[list[Arrays], Arrays]:
    rng, listener = np.random.default_rng(0), synthetic_listener(load_prior(), 0)
    voice = synthetic_voice(rng, _TURN_SECONDS)
    turn = draw_sitting(rng, listener, _CONDITIONS).turn(rng, voice, 0)
    stills = (
        simulate_task(rng, listener, synthetic_voice(rng, _SECONDS), _CONDITIONS)
        for _ in range(count)
    )
    return (
        [(one.recording, one.source, SAMPLE_RATE, one.direction) for one in stills],
        (turn.recording, turn.source, SAMPLE_RATE, Turn()),
    )


def _on_cpu(stills: list[Arrays], turn: Arrays) -> dict[str, Timed]:
    """It takes a process of its own, since JAX chooses its devices only once."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _choose_cpu) as process:
        return process.submit(measured, stills, turn).result()


def _choose_cpu() -> None:
    jax.config.update("jax_platforms", "cpu")
    configure_jax()


def _answer(outcome: Outcome) -> Answer:
    codes = [str(finding.code) for finding in outcome.findings]
    if isinstance(outcome, Failure):
        warn(outcome.message, "failed")
        return Answer(None, codes)
    level_db = decibels(outcome.hrtf) if isinstance(outcome, Estimate) else outcome.level_db
    return Answer(level_db, codes)


def _completed(turn: Outcome) -> Answer:
    return Answer(None if isinstance(turn, Failure) else personalize_hrtf([turn]).level_db, [])


def _apart_db(one: Answer, other: Answer) -> float:
    """Give the mean distance between the magnitudes, which is infinite if they do not compare."""
    if one.level_db is None or other.level_db is None or one.level_db.shape != other.level_db.shape:
        return np.inf
    return float(np.nan_to_num(np.abs(one.level_db - other.level_db).mean(), nan=np.inf))
