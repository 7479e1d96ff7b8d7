"""Listeners of other laboratories at 20 dB SNR, with the network and without it."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import tyro

from hrtf_jax import Estimate, Settings, estimate_batch
from hrtf_jax.cli.console import warn
from hrtf_jax.dsp.alignment import align
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.estimation.methods.fast.settings import FastSettings
from hrtf_jax.evaluation.metrics import level_matched_distance_db
from hrtf_jax.evaluation.scoring import Scored
from hrtf_jax.execution.runtime import configure_jax
from hrtf_jax.io.listeners import Split, load_listener, load_listeners
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.simulation.tasks import Conditions, Simulated, find_clips, simulate_tasks

TASKS, STRANGER_TASKS = 80, 40
STRANGER = "CIPIC_subject_003_hrir_final_itdInDelayField.sofa"  # Of a laboratory in no prior.
HEADER = "Database", "Method", "Tasks", "Level-matched LMD", "LRE / LMD", "Coverage", "Taken for"


def main(data: Path, split: Split = "test") -> None:
    """Print the table. DATA holds sonicom/, ari/, listen/, sofa/ and speech/."""
    configure_jax()
    methods: dict[str, dict[str, Any]] = {
        "fast": {},
        "fast, Gaussian": {"settings": Settings(fast=FastSettings(prior="gaussian"))},
        "deconvolution": {"method": "deconvolution"},
    }
    databases = {
        name: (load_listeners(data / name, split, warn), TASKS)
        for name in ("sonicom", "ari", "listen")
    }
    databases["cipic"] = {"003": load_listener(data / "sofa" / STRANGER, warn)}, STRANGER_TASKS
    clips, rows = find_clips(data / "speech", warn), []
    for name, (listeners, count) in databases.items():
        tasks = [one for _, one in simulate_tasks(listeners, clips, Conditions(snr_db=20), count)]
        arrays = [(one.recording, one.source, SAMPLE_RATE, one.direction) for one in tasks]
        for method, options in methods.items():
            pairs = zip(estimate_batch(arrays, **options), tasks, strict=True)
            done = [(one, task) for one, task in pairs if isinstance(one, Estimate)]
            rows.append((name, method, len(done), *_cells(done)))
            codes = Counter(found.code for one, _ in done for found in one.findings)
            print(f"Findings of {method} in {name}: {dict(codes)}", flush=True)
    print(markdown_table(HEADER, rows))


def _cells(done: list[tuple[Estimate, Simulated]]) -> tuple[str, str, str, str]:
    values = []
    for estimate, task in done:
        ours, truth = align(estimate.hrir), align(task.truth.hrirs[0])
        scored = Scored({"uncertainty_db": estimate.uncertainty_db}, (), None, ours).against(truth)
        assert scored.scores is not None
        matched = level_matched_distance_db(ours.hrtf, truth.hrtf, 18_000)
        values.append((matched, *scored.scores[:2], scored.coverage or np.nan))
    matched, lre, lmd, coverage = np.mean(values, 0)
    laboratory, count = Counter(one.laboratory for one, _ in done).most_common(1)[0]
    covered = "" if np.isnan(coverage) else f"{100 * coverage:.1f} %"
    return f"{matched:.2f}", f"{lre:.2f} / {lmd:.2f}", covered, f"{laboratory}: {count}"


if __name__ == "__main__":
    tyro.cli(main)
