"""`hrtf-jax demo`."""

import numpy as np

from hrtf_jax.cli.arguments import Demo, Estimating
from hrtf_jax.cli.console import say
from hrtf_jax.cli.estimating import estimate_tasks, write_overview
from hrtf_jax.cli.runtime import configure_jax
from hrtf_jax.estimation.settings import Settings
from hrtf_jax.evaluation.simulation import Conditions, simulate_task, write_task
from hrtf_jax.evaluation.synthetic import synthetic_listener, synthetic_voice
from hrtf_jax.io.tasks import TaskFiles
from hrtf_jax.prior.store import load_prior
from hrtf_jax.report.estimate_plot import plot_estimate

_SECONDS, _SNR_DB = 3, 30


def run(arguments: Demo) -> int:
    settings, out = Settings(arguments.method, arguments.seed), arguments.out
    configure_jax()
    say(
        "The listener and the signal are synthetic: a draw from the prior, and a speech-like buzz, "
        f"in a simulated room at {_SNR_DB} dB SNR. Real listeners are harder."
    )
    rng = np.random.default_rng(arguments.seed)
    listener, voice = (
        synthetic_listener(load_prior(), arguments.seed),
        synthetic_voice(rng, _SECONDS),
    )
    folder = out / "tasks" / "synthetic"
    write_task(folder, simulate_task(rng, listener, voice, Conditions(snr_db=_SNR_DB)))
    tasks = [TaskFiles(folder.name, folder)]
    failed = estimate_tasks(tasks, out / "results", Estimating(), settings)
    (result,) = write_overview(tasks, out / "results", failed)
    if result.scores is None or result.estimate is None or result.truth is None:
        return 1
    summary = "Azimuth {azimuth_deg:g}°, elevation {elevation_deg:g}°: ".format(**result.record)
    summary += f"LRE {result.scores.lre_db:.1f} dB, LMD {result.scores.lmd_db:.2f} dB"
    picture, uncertainty = out / "estimate.png", result.record["uncertainty_db"]
    plot_estimate(
        picture, result.estimate, result.truth, uncertainty, f"Synthetic listener. {summary}"
    )
    say(f"{summary}.\nSee {picture} and {out / 'results' / 'report.html'}.")
    return 0
