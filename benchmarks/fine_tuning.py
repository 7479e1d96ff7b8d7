"""Whether a laboratory with twenty listeners gains from fine-tuning a prior.

ARI plays that laboratory. The shipped prior has seen it, so a prior that has not is trained first.
Every run resumes, and all take about an hour.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import tyro

import hrtf_jax
from hrtf_jax.cli.console import warn
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.evaluation.metrics import score_hrtf
from hrtf_jax.io.listeners import Split, load_listeners, split_files
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.prior.settings import FINE_TUNING
from hrtf_jax.simulation.tasks import Conditions, find_clips, simulate_tasks

LISTENERS, TASKS, SNRS_DB = 20, 96, (40, 20)
FIRST_STEPS, FRESH_STEPS = 10_000, 4_000


def main(data: Path, out: Path = Path("out/fine-tuning"), split: Split = "validation") -> None:
    """Print the table. DATA holds hutubs/, sonicom/, listen/, ari/ and speech/."""
    hrtf_jax.configure_jax()
    priors = _priors(data, out)
    listeners, clips = load_listeners(data / "ari", split, warn), find_clips(data / "speech", warn)
    cells: dict[str, list[str]] = {name: [] for name in priors}
    for snr_db in SNRS_DB:
        conditions = Conditions("living-room", snr_db)
        tasks = [one for _, one in simulate_tasks(listeners, clips, conditions, TASKS)]
        arrays = [(one.recording, one.source, SAMPLE_RATE, one.direction) for one in tasks]
        for name, prior in priors.items():
            errors = [
                score_hrtf(hrtf_jax.align(one.hrir), hrtf_jax.align(task.truth.hrirs[0]))
                for one, task in zip(
                    hrtf_jax.estimate_batch(arrays, prior=prior), tasks, strict=True
                )
                if isinstance(one, hrtf_jax.Estimate)
            ]
            lre, lmd = np.mean([(one.lre_band_db, one.lmd_band_db) for one in errors], 0)
            cells[name].append(f"{lre:.2f} / {lmd:.2f} ({len(errors)})")
    header = "Prior", *(f"In-band LRE / LMD at {snr_db} dB SNR (tasks)" for snr_db in SNRS_DB)
    print(markdown_table(header, [(name, *row) for name, row in cells.items()]))


def _priors(data: Path, out: Path) -> dict[str, hrtf_jax.Prior]:
    small = out / "ari"
    small.mkdir(parents=True, exist_ok=True)
    for path in split_files(data / "ari", "train")[:LISTENERS]:
        if not (small / path.name).exists():
            (small / path.name).symlink_to(path.resolve())
    others = [data / name for name in ("hutubs", "sonicom", "listen")]
    first = hrtf_jax.train_prior(
        others, out / "others", hrtf_jax.TrainingSettings(steps=FIRST_STEPS)
    )
    fresh = hrtf_jax.TrainingSettings(steps=FRESH_STEPS, checkpoint_every=500)
    tuned = hrtf_jax.train_prior([small], out / "tuned", FINE_TUNING, start=first)
    return {
        "Of three other laboratories": first,
        "Its network, over Gaussians of the twenty": replace(tuned, parameters=first.parameters),
        "Fine-tuned on the twenty": tuned,
        "Trained on the twenty alone": hrtf_jax.train_prior([small], out / "fresh", fresh),
        "Shipped, which has seen 45": hrtf_jax.load_prior(),
        "Shipped, and fine-tuned on the twenty": hrtf_jax.train_prior(
            [small], out / "shipped", start=hrtf_jax.load_prior()
        ),
    }


if __name__ == "__main__":
    tyro.cli(main)
