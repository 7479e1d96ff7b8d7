"""Every fault of a recording chain on the same tasks: is the answer right, or is the user told?"""

from collections import Counter
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import tyro

from benchmarks.chain_faults import FAULTS, Fault
from benchmarks.signals import sweep
from hrtf_jax.cli.console import warn
from hrtf_jax.dsp.alignment import align
from hrtf_jax.dsp.conventions import INTERVAL_DEVIATIONS, SAMPLE_RATE
from hrtf_jax.dsp.directions import to_vectors
from hrtf_jax.estimation.result import Estimate, Failure
from hrtf_jax.evaluation.metrics import AUDIBLE, magnitude_distance_db, score_hrtf
from hrtf_jax.execution.api import estimate_batch
from hrtf_jax.execution.runtime import configure_jax
from hrtf_jax.findings import has
from hrtf_jax.io.listeners import Split, load_listeners
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.simulation.tasks import (
    Conditions,
    Simulated,
    find_clips,
    load_clip,
    simulate_task,
)

TASKS = 24
CONDITIONS = (
    Conditions("living-room", snr_db=35),
    Conditions("living-room", snr_db=30, noise="pink", sway_mm=3),
)
# An estimate is wrong if its LMD is this much worse than without the fault, or its LRE both this
# much worse and above this.
WORSE_LMD_DB, WORSE_LRE_DB, POOR_LRE_DB = 0.7, 3, -15
VERDICTS = ("Right", "Named", "Other finding", "Silently wrong")


class Errors(NamedTuple):
    lre_db: float
    lmd_db: float
    coverage: float


def main(data: Path, split: Split = "test", source: Literal["speech", "sweep"] = "speech") -> None:
    """Print the table. DATA holds hutubs/ and speech/."""
    configure_jax()
    tasks = _tasks(data, split, source)
    clean = _estimated(tasks, None)
    rows: list[tuple] = [("None", TASKS, "", "", "", "", *_means(clean, tasks))]
    for name, fault in FAULTS.items():
        spoilt = _estimated(tasks, fault)
        counts = Counter(verdict(fault, *one) for one in zip(spoilt, clean, tasks, strict=True))
        said = sum(has(one.findings, *fault.causes) for one in spoilt)
        rows.append((name, *(counts[one] for one in VERDICTS), said, *_means(spoilt, tasks)))
    print(markdown_table(("Fault", *VERDICTS, "Cause given", "LRE / LMD", "Coverage"), rows))


def verdict(
    fault: Fault, spoilt: Estimate | Failure, clean: Estimate | Failure, task: Simulated
) -> str:
    """A finding that the task draws without the fault too tells nothing."""
    if isinstance(spoilt, Estimate) and isinstance(clean, Estimate):
        now, before = errors(spoilt, task), errors(clean, task)
        lre_holds = now.lre_db <= max(before.lre_db + WORSE_LRE_DB, POOR_LRE_DB)
        if lre_holds and now.lmd_db <= before.lmd_db + WORSE_LMD_DB:
            return VERDICTS[0]
    new = {one.code for one in spoilt.findings} - {one.code for one in clean.findings}
    return VERDICTS[1 if new & set(fault.causes) else 2 if new else 3]


def errors(estimate: Estimate, task: Simulated) -> Errors:
    ours, truth = align(estimate.hrir), align(task.truth.hrirs[0])
    scores, distance = score_hrtf(ours, truth), magnitude_distance_db(ours.hrtf, truth.hrtf)
    inside = distance <= INTERVAL_DEVIATIONS * np.asarray(estimate.uncertainty_db)
    return Errors(scores.lre_band_db, scores.lmd_band_db, float(inside[:, AUDIBLE].mean()))


def _tasks(data: Path, split: Split, source: str) -> list[Simulated]:
    """Round the head, at three heights. Every other head sways, unless a sweep would hide that."""
    listeners = list(load_listeners(data / "hutubs", split, warn).values())
    clips, tasks = find_clips(data / "speech", warn), []
    for n in range(TASKS):
        rng = np.random.default_rng([1, n])
        played = np.hstack([load_clip(clips[one]) for one in rng.choice(len(clips), 2, False)])
        conditions = CONDITIONS[n % 2]
        if source == "sweep":
            played, conditions = sweep(4, "logarithmic").astype(np.float32), CONDITIONS[0]
        towards = to_vectors((360 * n / TASKS, (0, 20, -20)[n % 3]))
        listener = listeners[n // 2 % len(listeners)]
        tasks.append(simulate_task(rng, listener, played, conditions, towards))
    return tasks


def _estimated(tasks: list[Simulated], fault: Fault | None) -> list[Estimate | Failure]:
    def recording(n: int, task: Simulated) -> np.ndarray:
        rng = np.random.default_rng([2, n])
        return fault.spoil(rng, task.recording, task.source) if fault else task.recording

    return estimate_batch(
        (recording(n, task), task.source, SAMPLE_RATE, task.direction)
        for n, task in enumerate(tasks)
    )


def _means(outcomes: list[Estimate | Failure], tasks: list[Simulated]) -> tuple[str, str]:
    pairs = zip(outcomes, tasks, strict=True)
    found = [errors(one, task) for one, task in pairs if isinstance(one, Estimate)]
    if not found:
        return "", ""
    lre, lmd, coverage = np.mean(found, 0)
    return f"{lre:.1f} / {lmd:.2f}", f"{100 * coverage:.0f} %"


if __name__ == "__main__":
    tyro.cli(main)
