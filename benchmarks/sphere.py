"""Whole-sphere error of `personalize`, from simulated speech recordings, beside baselines."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import tyro

from hrtf_jax.cli.console import warn
from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.alignment import align, correlation_itd_us, minimum_phase_hrirs
from hrtf_jax.dsp.conventions import SAMPLE_RATE, decibels
from hrtf_jax.dsp.directions import angles_deg, to_vectors
from hrtf_jax.estimation.result import Estimate
from hrtf_jax.evaluation.baselines import Baselines
from hrtf_jax.evaluation.metrics import directional_lsd_db, score_hrtf
from hrtf_jax.execution.api import estimate_batch
from hrtf_jax.execution.runtime import configure_jax
from hrtf_jax.io.listeners import Split, load_listeners
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.prior.population import load_population, mean_hrirs
from hrtf_jax.simulation.tasks import Conditions, find_clips, load_clip, simulate_task
from hrtf_jax.sphere.listener import personalize_hrtf

# The first 3, the first 8 and all 19 are the recordings of the three conditions.
DIRECTIONS = [
    *((azimuth, 0) for azimuth in (0, 90, 270, 180, 40, 320, 140, 220)),
    *((azimuth, 40) for azimuth in range(0, 360, 60)),
    *((azimuth, -30) for azimuth in (48, 132, 228, 312)),
    (0, 80),
]
DATABASES = ("hutubs", "sonicom", "ari", "listen")
HEADER = "LSD (dB)", "Directional LSD (dB)", "ILD (dB)", "ITD (µs)"


def main(
    data: Path,
    split: Split = "test",
    databases: tuple[str, ...] = DATABASES,
    localisation: tuple[str, ...] = (),
) -> None:
    """Print a table for each database. DATA holds those and speech/.

    LOCALISATION names the databases whose tables get predicted quadrant and polar errors too.
    """
    configure_jax()
    clips = find_clips(data / "speech", warn)
    for database in databases:
        training = list(load_listeners(data / database, "train", warn).values())
        generic, rng = training[Baselines(training).generic], np.random.default_rng(0)
        errors, heard = defaultdict(list), defaultdict(list)
        for listener in load_listeners(data / database, split, warn).values():
            tasks = [_record(rng, listener, clips, where) for where in DIRECTIONS]
            guesses = {"Generic listener": generic.nearest(listener.directions)}
            guesses |= _guesses(tasks, listener.directions)
            for name, guess in guesses.items():
                errors[name].append(_errors(guess, listener.hrirs))
            if database in localisation:
                from benchmarks.localisation import localisation_errors  # An optional package.

                some = {name: one for name, one in guesses.items() if "Interpolation" not in name}
                for name, values in localisation_errors(listener, some).items():
                    heard[name].append(values)
        _print((database, *HEADER), errors)
        if heard:
            _print((database, "Quadrant errors (%)", "Polar error (°)"), heard)


def _guesses(tasks: list[tuple], grid: np.ndarray) -> dict[str, np.ndarray]:
    population, estimates = load_population(), estimate_batch(tasks)
    average = mean_hrirs(population, grid)
    guesses = {"Population mean": average}
    for count in (3, 8, 19):
        personal = personalize_hrtf(estimates[:count], population=population)
        print(*personal.warnings, end="\n" * bool(personal.warnings))
        guesses[f"Interpolation of {count}"] = _interpolated(list(personal.stills.values()), grid)
        guesses[f"personalize from {count}"] = personal.responses.nearest(grid)
        alone = personalize_hrtf(estimates[:count], prior="gaussian")
        guesses[f"Gaussian from {count}"] = alone.responses.nearest(grid)
    return guesses


def _print(header: tuple[str, ...], errors: dict[str, list]) -> None:
    rows = [(name, *np.mean(values, 0).round(2)) for name, values in errors.items()]
    print(markdown_table(header, rows), flush=True)


def _errors(guess: np.ndarray, truth: np.ndarray) -> list[float]:
    ours, true = align(guess), align(truth)
    scores, directional = score_hrtf(ours, true), directional_lsd_db(ours.hrtf, true.hrtf)
    itd = np.abs(correlation_itd_us(guess) - correlation_itd_us(truth)).mean()
    return [scores.lsd_db, directional, scores.ild_error_db, itd]


def _record(
    rng: np.random.Generator, listener: HrirSet, clips: list[Path], where: tuple[int, int]
) -> tuple:
    source = load_clip(clips[rng.integers(len(clips))])
    task = simulate_task(rng, listener, source, Conditions(snr_db=40), to_vectors(where))
    return task.recording, task.source, SAMPLE_RATE, task.direction


def _interpolated(estimates: list[Estimate], grid: np.ndarray) -> np.ndarray:
    """Log-magnitudes and ITDs, weighted by the inverse square of the angle."""
    weights = 1 / (angles_deg(grid, to_vectors([one.direction for one in estimates])) ** 2 + 1e-3)
    weights /= weights.sum(-1, keepdims=True)
    aligned = align(np.stack([one.hrir for one in estimates]))
    return minimum_phase_hrirs(
        np.tensordot(weights, decibels(aligned.hrtf), 1), weights @ aligned.itd
    )


if __name__ == "__main__":
    tyro.cli(main)
