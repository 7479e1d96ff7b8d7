"""Three turns on a chair to the whole sphere: the errors of the track and of the set."""

from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import tyro

from benchmarks.faultless import HeldOut, held_out
from benchmarks.sittings import LABORATORIES, Condition, Recorded, estimated, record
from hrtf_jax.cli.console import warn
from hrtf_jax.cli.main import main as hrtf_jax
from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.alignment import align, correlation_itd_us, minimum_phase_hrirs
from hrtf_jax.dsp.conventions import INTERVAL_DEVIATIONS, SAMPLE_RATE, decibels
from hrtf_jax.dsp.directions import Track, Turn, ring, to_degrees, wrapped
from hrtf_jax.dsp.filtering import convolve
from hrtf_jax.dsp.resampling import resample
from hrtf_jax.estimation.result import Failure
from hrtf_jax.evaluation.metrics import LSD_BAND, azimuth_errors_deg, directional_lsd_db
from hrtf_jax.execution.api import estimate_turn
from hrtf_jax.execution.records import read_outcome
from hrtf_jax.execution.runtime import configure_jax
from hrtf_jax.io.listeners import load_listener
from hrtf_jax.io.sofa import read_sofa, read_unchecked
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.io.tracks import TRUE_TRACK_FILE, read_track
from hrtf_jax.prior.models import shipped_population
from hrtf_jax.prior.population import mean_hrirs, mean_itds
from hrtf_jax.simulation.home import add_noise
from hrtf_jax.simulation.interpolation import interpolator_of
from hrtf_jax.simulation.tasks import drawn_source, find_clips
from hrtf_jax.sphere.listener import personalize_hrtf
from hrtf_jax.sphere.magnitudes import MeasuredLevels, complete_levels
from hrtf_jax.turns.result import TurnEstimate

Outcomes = Sequence[TurnEstimate | Failure]

HEADER = (
    "Listeners",
    "Azimuth error: even pace, ours, worst take (°)",
    "Directional LSD",
    "Closed",
    "Level-matched LSD",
    "ITD error (µs)",
    "Coverage",
    "Takes with a finding",
)


class Scores(NamedTuple):
    """Of one listener. The lists are of the mean listener, of ours and, for levels, from truths."""

    azimuth_deg: list[tuple[float, float]]  # For each take: at an even pace, and ours.
    directional_db: list[float]
    matched_db: list[float]
    itd_us: list[float]
    coverage: float
    codes: list[list[str]]  # Of each take.


def main(
    data: Path,
    out: Path = Path("out/turning"),
    split: HeldOut = "test",
    databases: tuple[str, ...] = LABORATORIES,
    conditions: tuple[Condition | Literal["given", "measured"], ...] = (
        "noise",
        "speech",
        "even",
        "given",
        "measured",
    ),
) -> None:
    """Print a table for each condition. "given" is DATA/turning, through the command, and
    "measured" is DATA/rooms/surrey.
    """
    configure_jax()
    for condition in conditions:
        if condition == "measured":
            turn, true = in_surreys_room(data)
            errors, codes = (
                azimuth_errors_deg(turn.track, true),
                [one.code for one in turn.findings],
            )
            print(f"Surrey room A: {errors.mean():.1f}° off, {errors.max():.0f}° at most. {codes}")
            continue
        if condition == "given":
            rows = [_given(data, folder, out) for folder in sorted((data / "turning").iterdir())]
        else:
            rows = [_simulated(data, name, split, condition) for name in databases]
        print(f"{condition}\n{markdown_table(HEADER, rows)}", flush=True)


def _simulated(data: Path, database: str, split: HeldOut, condition: Condition) -> tuple:
    listeners, results = held_out(data / database, split), []

    def recorded(number: int) -> Recorded:
        return record(data, listeners[number], condition, f"{database} {number}")

    with ThreadPoolExecutor(1) as pool:  # The next is simulated meanwhile.
        for listener, made in zip(
            listeners, pool.map(recorded, range(len(listeners))), strict=True
        ):
            turns = estimated(made.takes, made.reference)
            guess = _set_of(turns, listener)
            results.append(_scores(listener, guess, turns, [take.track for take in made.takes]))
    return _row(database, results)


def _set_of(turns: Outcomes, listener: HrirSet) -> np.ndarray:
    personal = personalize_hrtf(turns)
    for message in personal.warnings:
        warn(message)
    return personal.responses.nearest(listener.directions)


def _given(data: Path, folder: Path, out: Path) -> tuple:
    sofa = out / f"{folder.name}.sofa"
    if hrtf_jax(["personalize", "--tasks", str(folder), "--out", str(sofa)]):
        raise SystemExit(f"personalize failed on {folder}.")
    files = (path for name in LABORATORIES for path in (data / name).glob(f"{folder.name}_*.sofa"))
    listener, tracks = load_listener(next(files), warn), sorted(folder.glob(f"*/{TRUE_TRACK_FILE}"))
    turns = [read_outcome(sofa.with_suffix(".estimates") / one.parent.name) for one in tracks]
    guess = read_sofa(sofa).nearest(listener.directions)
    return _row(folder.name, [_scores(listener, guess, turns, list(map(read_track, tracks)))])  # type: ignore[arg-type]


def in_surreys_room(data: Path) -> tuple[TurnEstimate, Track]:
    """Half a turn, cross-faded between a dummy head's responses every 5 degrees in a real room."""
    room = read_unchecked(data / "rooms" / "surrey" / "UniS_Room_A_BRIR_16k.sofa")
    rng, rate = np.random.default_rng(0), room.sample_rate
    source = resample(drawn_source(rng, find_clips(data / "speech", warn), 15), SAMPLE_RATE, rate)
    time_s = np.arange(len(source)) / rate
    true = Track(time_s, np.interp(time_s, (1, 14), (-90, 90)), 0 * time_s)
    azimuths = wrapped(-to_degrees(room.directions)[:, 0])  # The file's are mirrored.
    shares = np.maximum(1 - np.abs(true.azimuth_deg - azimuths[:, None, None]) / 5, 0)
    heard = np.sum(shares * convolve(source, room.hrirs)[..., : len(source)], 0)
    return estimate_turn(add_noise(rng, heard, 35), source, rate, Turn(azimuth_deg=-90)), true


def _from_truths(listener: HrirSet, elevations_deg: list[float]) -> np.ndarray:
    """The same completion, from the true levels every 10 degrees of the same rings."""
    population, grid = shipped_population(), listener.directions
    rings = np.vstack([ring(np.arange(0, 360, 10), one) for one in elevations_deg])
    true_db = decibels(interpolator_of(listener).at(rings).hrtf)
    anechoic = MeasuredLevels(rings, true_db, np.full_like(true_db, 0.1), np.zeros(len(rings), int))
    return minimum_phase_hrirs(
        complete_levels(population, anechoic, grid, clean=True).level_db,
        mean_itds(population, grid),
    )


def _scores(
    listener: HrirSet, guess: np.ndarray, outcomes: Outcomes, tracks: list[Track]
) -> Scores:
    pairs = [
        (one, true)
        for one, true in zip(outcomes, tracks, strict=True)
        if isinstance(one, TurnEstimate)
    ]
    turns, between = [turn for turn, _ in pairs], interpolator_of(listener)
    ideal = _from_truths(listener, [turn.turn.elevation_deg for turn in turns])
    mean = mean_hrirs(shipped_population(), listener.directions)
    sets, truth = (mean, guess, ideal), align(listener.hrirs).hrtf
    hrtfs, true_us = [align(one).hrtf for one in sets], correlation_itd_us(listener.hrirs)
    apart_db = [(decibels(one) - decibels(truth))[..., LSD_BAND] for one in hrtfs]
    missed = np.concatenate([t.level_db - decibels(between.at(t.directions).hrtf) for t in turns])
    margin = INTERVAL_DEVIATIONS * np.concatenate([turn.uncertainty_db for turn in turns])
    return Scores(
        [
            (
                azimuth_errors_deg(_evenly(true), true).mean(),
                azimuth_errors_deg(turn.track, true).mean(),
            )
            for turn, true in pairs
        ],
        [directional_lsd_db(one, truth) for one in hrtfs],
        [np.sqrt(np.mean((one - one.mean()) ** 2, -1)).mean() for one in apart_db],
        [np.abs(correlation_itd_us(one) - true_us).mean() for one in sets[:2]],
        float(np.mean((np.abs(missed - np.median(missed, 0)) <= margin)[..., LSD_BAND])),
        [[finding.code for finding in one.findings] for one in outcomes],
    )


def _evenly(true: Track) -> Track:
    """The line in time that fits the true azimuth best."""
    line = np.polyfit(true.time_s, np.unwrap(true.azimuth_deg, period=360), 1)
    return true._replace(azimuth_deg=np.polyval(line, true.time_s))


def _row(name: str, results: list[Scores]) -> tuple:
    azimuths, directional, matched, itd, coverage, codes = zip(*results, strict=True)
    even, ours = np.concatenate(azimuths).T
    mean_db, ours_db, best_db = np.mean(directional, 0)
    takes = [take for listener in codes for take in listener]
    found = Counter(code for take in takes for code in take)
    return (
        f"{name}, {len(results)}",
        f"{even.mean():.1f}, {ours.mean():.1f}, {ours.max():.1f}",
        f"{mean_db:.2f}, {ours_db:.2f}, {best_db:.2f}",
        f"{100 * (mean_db - ours_db) / (mean_db - best_db):.0f} %",
        "{:.2f}, {:.2f}, {:.2f}".format(*np.mean(matched, 0)),
        "{:.0f}, {:.0f}".format(*np.mean(itd, 0)),
        f"{100 * np.mean(coverage):.0f} %",
        f"{sum(map(bool, takes))} of {len(takes)} {dict(found) or ''}",
    )


if __name__ == "__main__":
    tyro.cli(main)
