"""Every kind of source in the same living rooms: accuracy, false movement, and a wrong file."""

from pathlib import Path

import numpy as np
import tyro

from benchmarks.signals import RECORDED, distorted, measurement_signals
from hrtf_jax.cli.console import warn
from hrtf_jax.dsp.alignment import align
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.estimation.result import Estimate, Failure
from hrtf_jax.evaluation.metrics import score_hrtf
from hrtf_jax.execution.api import estimate_batch
from hrtf_jax.execution.runtime import configure_jax
from hrtf_jax.io.listeners import load_listeners
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.simulation.tasks import Conditions, Simulated, load_clip, simulate_task

TASKS = 12
CONDITIONS = Conditions("living-room", snr_db=35, keep_tail=True)


def main(data: Path) -> None:
    """Print the table. DATA holds hutubs/, speech/ and music/."""
    configure_jax()
    listeners = list(load_listeners(data / "hutubs", "test", warn).values())
    sources = measurement_signals(np.random.default_rng(0))
    sources |= {name: load_clip(data / path) for name, path in RECORDED.items()}
    rows = []
    for name, source in sources.items():
        played = distorted(source) if "sweep" in name else source
        tasks = [
            simulate_task(
                np.random.default_rng(n), listeners[n % len(listeners)], played, CONDITIONS
            )
            for n in range(TASKS)
        ]
        given = [(task.recording, source, SAMPLE_RATE, task.direction) for task in tasks]
        fast, classical = estimate_batch(given), estimate_batch(given, method="deconvolution")
        moved = sum(
            isinstance(one, Estimate) and bool(one.drift_ppm or one.sway_mm) for one in fast
        )
        others = [other for other in sources.values() if other is not source]
        wrong = [
            (task.recording, other, SAMPLE_RATE, task.direction)
            for task, other in zip(tasks, others, strict=False)
        ]
        refused = sum(isinstance(one, Failure) for one in estimate_batch(wrong))
        rows.append(
            (
                name,
                _errors(fast, tasks),
                _errors(classical, tasks),
                moved,
                f"{refused} of {len(wrong)}",
            )
        )
    header = "Source", "fast", "deconvolution", "False drift or sway", "Other files refused"
    print(markdown_table(header, rows))


def _errors(outcomes: list[Estimate | Failure], tasks: list[Simulated]) -> str:
    scores = [
        score_hrtf(align(outcome.hrir), align(task.truth.hrirs[0]))
        for outcome, task in zip(outcomes, tasks, strict=True)
        if isinstance(outcome, Estimate)
    ]
    lre, lmd = np.mean([(one.lre_band_db, one.lmd_band_db) for one in scores], 0)
    failed = len(tasks) - len(scores)
    return f"{lre:.1f} / {lmd:.2f}" + f" ({failed} failed)" * bool(failed)


if __name__ == "__main__":
    tyro.cli(main)
