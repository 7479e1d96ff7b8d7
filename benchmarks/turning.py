"""Three turns on a chair to the whole sphere: the track, the set, and the time that it takes."""

import os
import subprocess
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path
from typing import Literal, get_args

import numpy as np
import tyro

from hrtf_jax.cli.console import warn
from hrtf_jax.dsp.alignment import align, correlation_itd_us, minimum_phase_hrirs
from hrtf_jax.dsp.conventions import SAMPLE_RATE, decibels
from hrtf_jax.dsp.directions import Track, Turn, ring, to_degrees, wrapped
from hrtf_jax.dsp.filtering import convolve
from hrtf_jax.dsp.resampling import resample
from hrtf_jax.errors import InputError
from hrtf_jax.evaluation.baselines import Baselines
from hrtf_jax.evaluation.metrics import LSD_BAND, azimuth_errors_deg, directional_lsd_db
from hrtf_jax.evaluation.scoring import INTERVAL_DEVIATIONS
from hrtf_jax.execution.api import estimate_turn
from hrtf_jax.execution.records import read_outcome
from hrtf_jax.execution.runtime import configure_jax
from hrtf_jax.io.listeners import Split, load_listener, load_listeners
from hrtf_jax.io.sofa import HrirSet, read_sofa
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.io.tracks import TRUE_TRACK_FILE, read_track
from hrtf_jax.prior.population import load_population, mean_itds, mean_levels
from hrtf_jax.simulation.home import add_noise
from hrtf_jax.simulation.interpolation import interpolator_of
from hrtf_jax.simulation.tasks import Conditions, drawn_source, find_clips
from hrtf_jax.simulation.turn_tasks import TURN_SECONDS, simulate_turns
from hrtf_jax.sphere.listener import personalize_hrtf
from hrtf_jax.sphere.magnitudes import Levels, complete_levels
from hrtf_jax.turns.result import TurnEstimate

Source = Literal["speech", "noise", "given", "measured"]
Turns = list[tuple[TurnEstimate, Track]]  # Each with its truth.

ELEVATIONS_DEG = (-30, 0, 30)
CONDITIONS = Conditions("living-room", 35, small_loudspeaker=True, microphones_apart_db=1)
FAR_OFF_DEG = 30


def main(
    data: Path,
    out: Path = Path("out/turning"),
    split: Split = "test",
    databases: tuple[str, ...] = ("hutubs", "sonicom"),
    sources: tuple[Source, ...] = get_args(Source),
    localisation: tuple[str, ...] = (),
) -> None:
    """Print a table for each source and database. "given" is DATA/turning, through the command,
    and "measured" is DATA/rooms/surrey.

    LOCALISATION names the databases that get predicted quadrant and polar errors too.
    """
    configure_jax()
    for source in sources:
        if source == "given":
            _given(data, out)
        elif source == "measured":
            _measured_room(data)
        else:
            for database in databases:
                _simulated(data, database, split, source, database in localisation)


def _simulated(data: Path, database: str, split: Split, source: Source, localise: bool) -> None:
    clips, results, heard = find_clips(data / "speech", warn), [], defaultdict(list)
    training = list(load_listeners(data / database, "train", warn).values()) if localise else []
    generic = training[Baselines(training).generic] if localise else None
    for number, listener in enumerate(load_listeners(data / database, split, warn).values()):
        rng, turns = np.random.default_rng([number, *database.encode()]), []
        played = drawn_source(rng, clips, TURN_SECONDS)
        if source == "noise":
            played = rng.normal(0, 0.1, len(played)).astype(np.float32)
        for take in simulate_turns(rng, listener, played, ELEVATIONS_DEG, CONDITIONS):
            try:
                turns.append(
                    (estimate_turn(take.recording, played, SAMPLE_RATE, take.direction), take.track)
                )
            except InputError as error:
                warn(str(error), "refused")
        ours = personalize_hrtf([turn for turn, _ in turns])
        print(*ours.warnings, end="\n" * bool(ours.warnings))
        guess = ours.responses.nearest(listener.directions)
        results.append(_scores(listener, guess, turns))
        if generic is not None:
            from benchmarks.localisation import localisation_errors  # An optional package.

            guesses = {"Generic": generic.nearest(listener.directions), "Three turns": guess}
            for name, values in localisation_errors(listener, guesses).items():
                heard[name].append(values)
    _print(f"{database}, {source}", results)
    if heard:
        rows = [(name, *np.mean(values, 0).round(1)) for name, values in heard.items()]
        print(
            markdown_table((database, "Quadrant errors (%)", "Polar error (°)"), rows), flush=True
        )


def _given(data: Path, out: Path) -> None:
    for folder in sorted((data / "turning").iterdir()):
        sofa, usage = out / f"{folder.name}.sofa", []
        command = [
            sys.executable,
            "-m",
            "hrtf_jax",
            "personalize",
            "--tasks",
            folder,
            "--out",
            sofa,
        ]
        for _ in ("to fill the compilation cache", "to be timed"):
            for record in out.glob(f"{folder.name}.estimates/*/result.json"):
                record.unlink()
            start, process = time.perf_counter(), subprocess.Popen(list(map(str, command)))
            _, status, used = os.wait4(process.pid, 0)
            if status:
                raise SystemExit(f"personalize failed on {folder}.")
            usage = [time.perf_counter() - start, used.ru_maxrss / 2**20]
        listener = load_listener(data / "hutubs" / f"{folder.name}_HRIRs_measured.sofa", warn)
        turns = [
            (
                read_outcome(sofa.with_suffix(".estimates") / take.name),
                read_track(take / TRUE_TRACK_FILE),
            )
            for take in sorted(folder.iterdir())
        ]
        guess = read_sofa(sofa).nearest(listener.directions)
        _print(folder.name, [_scores(listener, guess, turns)])  # type: ignore[arg-type]
        print("Second run: {:.1f} s and {:.2f} GB.\n".format(*usage), flush=True)


def _measured_room(data: Path) -> None:
    """Half a turn, cross-faded between a dummy head's responses every 5 degrees in a real room."""
    room = read_sofa(data / "rooms" / "surrey" / "UniS_Room_A_BRIR_16k.sofa")
    rng, rate = np.random.default_rng(0), room.sample_rate
    source = resample(drawn_source(rng, find_clips(data / "speech", warn), 15), SAMPLE_RATE, rate)
    time_s = np.arange(len(source)) / rate
    true = Track(time_s, np.interp(time_s, (1, 14), (-90, 90)), 0 * time_s)
    azimuths = wrapped(-to_degrees(room.directions)[:, 0])  # The file's are mirrored.
    shares = np.maximum(1 - np.abs(true.azimuth_deg - azimuths[:, None, None]) / 5, 0)
    heard = np.sum(shares * convolve(source, room.hrirs)[..., : len(source)], 0)
    turn = estimate_turn(add_noise(rng, heard, 35), source, rate, Turn(azimuth_deg=-90))
    errors, codes = azimuth_errors_deg(turn.track, true), [one.code for one in turn.findings]
    print(
        f"Surrey room A: {errors.mean():.1f}° off on average, {errors.max():.0f}° at most. {codes}"
    )


def _scores(listener: HrirSet, guess: np.ndarray, turns: Turns) -> dict:
    population, grid = load_population(), listener.directions
    truth, between = align(listener.hrirs).hrtf, interpolator_of(listener)
    # The same completion, from the true levels every 10 degrees of the same rings.
    rings = np.vstack([ring(np.arange(0, 360, 10), turn.turn.elevation_deg) for turn, _ in turns])
    true_db = decibels(between.at(rings).hrtf)
    anechoic = Levels(rings, true_db, np.full_like(true_db, 0.1), np.zeros(len(rings), int))
    ideal = complete_levels(population, anechoic, grid, clean=True).level_db
    mean, best = (
        minimum_phase_hrirs(levels, mean_itds(population, grid))
        for levels in (mean_levels(population, grid), ideal)
    )
    missed = np.concatenate(
        [t.level_db - decibels(between.at(t.directions).hrtf) for t, _ in turns]
    )
    margin = INTERVAL_DEVIATIONS * np.concatenate([turn.uncertainty_db for turn, _ in turns])
    errors = [azimuth_errors_deg(turn.track, true) for turn, true in turns]
    return {
        "lsd": [directional_lsd_db(align(one).hrtf, truth) for one in (mean, guess, best)],
        "itd": np.abs(correlation_itd_us(guess) - correlation_itd_us(listener.hrirs)).mean(),
        "coverage": np.mean((np.abs(missed - np.median(missed, 0)) <= margin)[..., LSD_BAND]),
        "azimuth": [one.mean() for one in errors],
        "worst": max(one.max() for one in errors),
        "silent": sum(
            e.max() > FAR_OFF_DEG and not t.warnings
            for e, (t, _) in zip(errors, turns, strict=True)
        ),
        "findings": [finding.code for turn, _ in turns for finding in turn.findings],
    }


def _print(name: str, results: list[dict]) -> None:
    def of(key: str) -> list:
        return [one[key] for one in results]

    azimuths, lsd = np.concatenate(of("azimuth")), np.array(of("lsd"))
    mean, ours, best = lsd.mean(0)
    cells = {
        "Listeners, takes": f"{len(results)}, {len(azimuths)}",
        "Azimuth error: mean, worst take, worst moment (°)": (
            f"{azimuths.mean():.1f}, {azimuths.max():.1f}, {max(of('worst')):.0f}"
        ),
        f"Over {FAR_OFF_DEG}° off unwarned": sum(of("silent")),
        "Directional LSD: mean listener, ours, from truths": f"{mean:.2f}, {ours:.2f}, {best:.2f}",
        "Closed: all, worst listener": (
            f"{(mean - ours) / (mean - best):.0%}, "
            f"{np.min((lsd[:, 0] - lsd[:, 1]) / (lsd[:, 0] - lsd[:, 2])):.0%}"
        ),
        "ITD error (µs)": f"{np.mean(of('itd')):.0f}",
        "90 % coverage": f"{np.mean(of('coverage')):.0%}",
        "Findings": dict(Counter(code for codes in of("findings") for code in codes)),
    }
    print(markdown_table((name, ""), cells.items()), flush=True)


if __name__ == "__main__":
    tyro.cli(main)
