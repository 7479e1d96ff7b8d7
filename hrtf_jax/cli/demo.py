"""This runs `hrtf-jax demo`."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np

from hrtf_jax.cli import personalize, render
from hrtf_jax.cli.arguments import Demo, Estimating, Personalize, Render
from hrtf_jax.cli.console import say
from hrtf_jax.cli.estimating import errors_in_words, estimate_tasks, reported
from hrtf_jax.core import Audio, HrirSet
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.errors import require
from hrtf_jax.execution.folder import Progress, infer_tasks
from hrtf_jax.execution.runtime import configure_jax
from hrtf_jax.execution.settings import Settings
from hrtf_jax.io.audio import write_audio
from hrtf_jax.io.tasks import TaskFiles, find_tasks
from hrtf_jax.prior.models import chosen_models
from hrtf_jax.prior.population import load_population
from hrtf_jax.prior.store import load_prior
from hrtf_jax.report.estimate_plot import plot_estimate
from hrtf_jax.report.overview import write_overview
from hrtf_jax.simulation.synthetic import synthetic_listener, synthetic_voice
from hrtf_jax.simulation.tasks import SCENE_FILE, Conditions, simulate_task, write_task
from hrtf_jax.simulation.turn_tasks import draw_sitting

_SECONDS, _TURN_SECONDS, _ORBIT_SECONDS, _SNR_DB = 3, 20, 8, 30
_TURNS, _SOFA_FILE, _VOICE_FILE = "turns", "listener.sofa", "voice.wav"
_WRITTEN = (_SOFA_FILE, _VOICE_FILE, "orbit.wav", "estimate.png")


def run(arguments: Demo) -> int:
    settings, out = Settings(arguments.method, arguments.seed), arguments.out
    taken = [name for name in _WRITTEN if (out / name).exists()]
    require(
        not taken or (out / "tasks" / "synthetic" / SCENE_FILE).exists(),
        f"{out}: holds {' and '.join(taken)}, which the demo would replace. Choose another --out.",
    )
    configure_jax()
    say(
        "This demo is all synthetic: a listener who is drawn from the prior hears a speech-like "
        f"buzz,\nin a simulated room at {_SNR_DB} dB SNR. Real listeners are harder."
    )
    rng = np.random.default_rng(arguments.seed)
    listener = synthetic_listener(load_prior(), arguments.seed)
    with ThreadPoolExecutor(1) as pool:  # Most of the first part is compiling, on one core.
        turning = pool.submit(_follow_a_turn, arguments.seed, listener, out)
        say(f"\n1. One direction: the listener keeps still for {_SECONDS} s.")
        if not _one_direction(rng, listener, settings, out):
            return 1
        say(f"\n2. All directions: the listener turns once on a chair, in {_TURN_SECONDS} s.")
        failed = reported(_when_done(turning), 1)
    sofa, turns = out / _SOFA_FILE, find_tasks(out / _TURNS)
    if not personalize.write_set(Personalize(out=sofa), turns, failed, load_population(), settings):
        return 1
    say("\n3. A sound that circles the head, played through that set.")
    return render.run(Render(sofa, out / _VOICE_FILE, out / "orbit.wav"))


def _one_direction(
    rng: np.random.Generator, listener: HrirSet, settings: Settings, out: Path
) -> bool:
    folder, voice = out / "tasks" / "synthetic", synthetic_voice(rng, _SECONDS)
    write_task(folder, simulate_task(rng, listener, voice, Conditions(snr_db=_SNR_DB)))
    tasks = [TaskFiles(folder.name, folder)]
    failed = estimate_tasks(tasks, out / "results", Estimating(), settings)
    (result,) = write_overview(tasks, out / "results", failed)
    if result.scores is None or result.estimate is None or result.truth is None:
        return False
    place = "azimuth {azimuth_deg:.0f}°, elevation {elevation_deg:.0f}°".format(**result.record)
    picture, uncertainty = out / "estimate.png", result.record["uncertainty_db"]
    plot_estimate(
        picture, result.estimate, result.truth, uncertainty, f"A synthetic listener at {place}"
    )
    say(f"Its errors, where lower is better: {errors_in_words(*result.scores[:2])}")
    say(f"Open {picture} to see the estimate over the true HRTF.")
    return True


def _when_done(turning: Future[list[Progress]]) -> Iterator[Progress]:
    """Yield the steps late, so that the progress bar shows while the turn is awaited."""
    yield from turning.result()


def _follow_a_turn(seed: int, listener: HrirSet, out: Path) -> list[Progress]:
    rng = np.random.default_rng([seed, 1])
    voice, conditions = synthetic_voice(rng, _TURN_SECONDS), Conditions("living-room", _SNR_DB)
    write_audio(out / _VOICE_FILE, Audio(voice[None, : _ORBIT_SECONDS * SAMPLE_RATE], SAMPLE_RATE))
    take = draw_sitting(rng, listener, conditions).turn(rng, voice, 0)
    write_task(out / _TURNS / "level", take)
    estimates = personalize.estimates_beside(out / _SOFA_FILE)
    return list(infer_tasks(find_tasks(out / _TURNS), estimates, chosen_models(), Settings()))
