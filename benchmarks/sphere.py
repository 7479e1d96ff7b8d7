"""Whole-sphere error of `personalize`, from simulated speech recordings, beside three baselines."""

import time
from collections import defaultdict
from pathlib import Path
from typing import Literal

import numpy as np
import tyro

from hrtf_jax.cli.runtime import configure_jax
from hrtf_jax.dsp.alignment import align
from hrtf_jax.dsp.conventions import SAMPLE_RATE, decibels
from hrtf_jax.dsp.directions import angles_deg, to_vectors
from hrtf_jax.estimation.execution.api import estimate_batch
from hrtf_jax.estimation.result import Estimate
from hrtf_jax.evaluation.baselines import Baselines
from hrtf_jax.evaluation.metrics import correlation_itd_us, score_hrtf
from hrtf_jax.evaluation.simulation import Conditions, find_clips, load_clip, simulate_task
from hrtf_jax.io.listeners import load_listeners
from hrtf_jax.io.sofa import HrirSet
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.personalize.delays import mean_itds
from hrtf_jax.personalize.listener import minimum_phase_hrirs, personalize_hrtf
from hrtf_jax.personalize.magnitudes import mean_levels
from hrtf_jax.personalize.population import load_population

# The first 3, the first 8 and all 19 are the recordings of the three conditions.
DIRECTIONS = [
    *((azimuth, 0) for azimuth in (0, 90, 270, 180, 40, 320, 140, 220)),
    *((azimuth, 40) for azimuth in range(0, 360, 60)),
    *((azimuth, -30) for azimuth in (48, 132, 228, 312)),
    (0, 80),
]


def main(data: Path, split: Literal["test", "validation"] = "test") -> None:
    """Print the table. DATA holds hutubs/ and speech/."""
    configure_jax()
    training = list(load_listeners(data / "hutubs", "train", print).values())
    generic = training[Baselines(training).generic]
    population, clips = load_population(), find_clips(data / "speech", print)
    rng, slowest = np.random.default_rng(0), 0.0
    errors: dict[str, list[list[float]]] = defaultdict(list)
    for listener in load_listeners(data / "hutubs", split, print).values():
        grid = listener.directions
        average = minimum_phase_hrirs(mean_levels(population, grid), mean_itds(population, grid))
        guesses = {"Population mean": average, "Generic listener": generic.nearest(grid)}
        estimates = estimate_batch([_record(rng, listener, clips, where) for where in DIRECTIONS])
        for count in (3, 8, 19):
            started = time.perf_counter()
            personal = personalize_hrtf(estimates[:count], population=population)
            slowest = max(slowest, time.perf_counter() - started)
            print(*personal.warnings, end="\n" * bool(personal.warnings))
            guesses[f"Interpolation of {count:2}"] = _interpolated(
                list(personal.used.values()), grid
            )
            guesses[f"personalize from {count:2}"] = personal.responses.nearest(grid)
        for name, guess in guesses.items():
            errors[name].append(_errors(guess, listener.hrirs))
    rows = [(name, *np.mean(values, 0).round(2)) for name, values in sorted(errors.items())]
    header = ("Method", "LSD (dB)", "ILD (dB)", "ITD (µs)", "Onset ITD, mean (µs)", "Median (µs)")
    print(markdown_table(header, rows))
    print(f"Completing the sphere took at most {slowest:.1f} s.")


def _errors(guess: np.ndarray, truth: np.ndarray) -> list[float]:
    aligned = align(guess), align(truth)
    scores = score_hrtf(*aligned)
    by_correlation = np.abs(correlation_itd_us(guess) - correlation_itd_us(truth)).mean()
    median = np.median(np.abs(aligned[0].itd - aligned[1].itd)) / SAMPLE_RATE * 1e6
    return [scores.lsd_db, scores.ild_error_db, by_correlation, scores.itd_error_us, median]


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
