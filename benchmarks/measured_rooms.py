"""Speech through measured BRIRs, against anechoic measurements; and live takes, against windows."""

from collections.abc import Iterator
from pathlib import Path
from statistics import fmean

import numpy as np
import tyro

from benchmarks.real_rooms import divided, first_sound
from hrtf_jax.checks.evidence.cues import interaural_cues
from hrtf_jax.core import Audio, Task
from hrtf_jax.dsp.alignment import align
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.directions import MIRROR, Direction, spherical_head_itd, to_vectors
from hrtf_jax.dsp.filtering import convolve, excerpt, ramp
from hrtf_jax.dsp.resampling import resample, resample_response
from hrtf_jax.estimation.result import Estimate, Failure
from hrtf_jax.evaluation.metrics import level_difference_db, level_matched_distance_db
from hrtf_jax.execution.api import estimate_batch
from hrtf_jax.execution.method_names import MethodName
from hrtf_jax.execution.runtime import configure_jax
from hrtf_jax.findings import Code
from hrtf_jax.io.audio import read_audio, read_mono
from hrtf_jax.io.sofa import read_sofa, read_unchecked
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.io.tasks import find_tasks
from hrtf_jax.simulation.home import add_noise

SNR_DB = 40
CLIPS = ("vctk_01.flac", "vctk_05.flac", "vctk_08.flac")
METHODS: tuple[MethodName, ...] = ("fast", "deconvolution")
WINDOWS = (48, 64, 128, 224)  # Taps of the true BRIR after its onset, as references.


def main(data: Path) -> None:
    """Print the tables. DATA holds speech/, rooms/, sofa/ and live/."""
    configure_jax()
    table = [(name, *mean.round(2)) for name, mean in against_anechoic(data).items()]
    header = "Room", *METHODS, *(f"Window of {taps}" for taps in WINDOWS)
    print(markdown_table(header, table))
    cues, clips = [], _speech(data, CLIPS)
    for azimuth in (0, 40, 320):
        room = read_audio(data / "rooms" / "rostock_kemar" / f"az{azimuth}_el0_room.wav")
        estimates_here = _estimates(room, Direction(azimuth), clips)
        aligned = align(np.stack([estimate.hrir for estimate in estimates_here]))
        measured = np.mean([interaural_cues(estimate.hrir)[0] for estimate in estimates_here])
        itds = np.array([measured, spherical_head_itd(to_vectors((azimuth, 0)))])
        ild = level_difference_db(aligned.hrtf).mean()
        cues.append((azimuth, *(f"{us:.0f}" for us in itds / SAMPLE_RATE * 1e6), f"{ild:.1f}"))
    print(markdown_table(("Rostock azimuth", "ITD (µs)", "Spherical head (µs)", "ILD (dB)"), cues))
    print(_live(data / "live"))


def against_anechoic(data: Path, clips: tuple[str, ...] = CLIPS) -> dict[str, np.ndarray]:
    """By room, the level-matched LMD of each of `METHODS` and then of each of `WINDOWS`."""
    speech = _speech(data, clips)
    rows: dict[str, list[list[float]]] = {}
    for name, direction, room, anechoic, high_hz in _with_truth(data):
        truth = align(_around_onset(anechoic, WINDOWS[-1])).hrtf
        columns = [
            [one.hrtf for one in _estimates(room, direction, speech, method)] for method in METHODS
        ]
        columns += [[align(_around_onset(room, taps)).hrtf] for taps in WINDOWS]
        row = [
            fmean(level_matched_distance_db(hrtf, truth, high_hz) for hrtf in some)
            for some in columns
        ]
        rows.setdefault(f"{name}, to {high_hz / 1000:g} kHz", []).append(row)
    return {name: np.mean(values, 0) for name, values in rows.items()}


def _speech(data: Path, clips: tuple[str, ...]) -> list[Audio]:
    return [read_mono(data / "speech" / name) for name in clips]


def _with_truth(data: Path) -> Iterator[tuple[str, Direction, Audio, Audio, float]]:
    rooms = data / "rooms"
    surrey = [
        read_unchecked(rooms / "surrey" / f"UniS_{k}_BRIR_16k.sofa") for k in ("Room_A", "Anechoic")
    ]
    for azimuth in range(-90, 91, 30):
        mirrored = to_vectors((azimuth, 0)) * MIRROR  # These files count azimuth clockwise.
        room, anechoic = (Audio(one.nearest(mirrored), one.sample_rate) for one in surrey)
        yield "Surrey room A, 7 azimuths", Direction(azimuth), room, anechoic, 7_000
    for azimuth, elevation in ((0, 0), (90, 45)):
        stem = rooms / "sadie_ku100" / f"az{azimuth}_el{elevation}"
        room, anechoic = (read_audio(Path(f"{stem}_{kind}.wav")) for kind in ("room", "anechoic"))
        name = f"KU100 at {azimuth}°, {elevation}°"
        yield name, Direction(azimuth, elevation), room, anechoic, 18_000
    elsewhere = read_sofa(data / "sofa" / "FHK_HRIR_L2354.sofa")
    for azimuth in range(0, 360, 45):
        room = read_audio(rooms / "sadie_ku100_ring" / f"az{azimuth}_el0_room.wav")
        anechoic = Audio(elsewhere.nearest(to_vectors((azimuth, 0))), elsewhere.sample_rate)
        yield "KU100, 8 azimuths", Direction(azimuth), room, anechoic, 18_000


def live_distances_db(task: Task, estimate: Estimate) -> list[float]:
    """There is no truth, so the reference is plain spectral division under each of `WINDOWS`."""
    room = divided(task)
    windowed = [align(_around_onset(room, taps)).hrtf for taps in WINDOWS]
    return [level_matched_distance_db(estimate.hrtf, one, 18_000) for one in windowed]


def _live(folder: Path) -> str:
    rows = []
    for files in find_tasks(folder):
        task = files.read()
        (estimate,) = _checked(estimate_batch([task]), task.direction)
        errors = live_distances_db(task, estimate)
        rows.append((files.name, *np.round(errors, 2), len(estimate.warnings)))
    return markdown_table(
        ("Live take", *(f"To a window of {taps}" for taps in WINDOWS), "Warnings"), rows
    )


def _estimates(
    room: Audio, direction: Direction, clips: list[Audio], method: MethodName = "fast"
) -> list[Estimate]:
    rng, tasks = np.random.default_rng(0), []
    for clip in clips:
        source = resample(clip.samples, clip.sample_rate, room.sample_rate)
        recording = add_noise(rng, convolve(source, room.samples)[:, : source.shape[-1]], SNR_DB)
        tasks.append(
            Task(Audio(recording, room.sample_rate), Audio(source, room.sample_rate), direction)
        )
    return _checked(estimate_batch(tasks, method=method), direction)


def _checked(outcomes: list, direction: tuple) -> list[Estimate]:
    estimates = []
    for outcome in outcomes:
        if isinstance(outcome, Failure):
            raise SystemExit(f"{direction}: {outcome.message}")
        for finding in outcome.findings:
            if finding.code != Code.NARROW_BAND:
                print(f"{direction}: {finding.message}")
        estimates.append(outcome)
    return estimates


def _around_onset(response: Audio, taps: int) -> np.ndarray:
    """Each ear's direct sound, faded out over the last third of `taps`."""
    samples = resample_response(response.samples, response.sample_rate, SAMPLE_RATE)
    onset = int(first_sound(np.abs(samples).max(0)))
    return excerpt(samples, onset - 32, onset + 224) * ramp(np.arange(-32, 224), taps, taps * 2 / 3)


if __name__ == "__main__":
    tyro.cli(main)
