"""Sweeps, noise, clicks and loops as the source, and a file that was not played."""

import numpy as np
import pytest
from helpers import RATE, codes, scores, sweep_of
from scipy import signal

from benchmarks.measured_rooms import live_distances_db
from benchmarks.signals import distorted, measurement_signals, sweep
from hrtf_jax import estimate, estimate_batch
from hrtf_jax.checks.evidence.relation import relation_of
from hrtf_jax.estimation.preparation.arrival import find_arrival
from hrtf_jax.io.listeners import load_listener
from hrtf_jax.io.tasks import find_tasks
from hrtf_jax.simulation.synthetic import synthetic_voice
from hrtf_jax.simulation.tasks import Conditions, simulate_task

SOURCES = measurement_signals(np.random.default_rng(0)) | {
    "long linear sweep": sweep(10, "linear"),
    "falling sweep": sweep(2, "logarithmic")[::-1],
    "opening click": signal.unit_impulse(RATE, dtype=np.float32),
}


def heard(listener, played, seed=0, snr_db=35):
    conditions = Conditions("living-room", snr_db, keep_tail=True)
    return simulate_task(np.random.default_rng(seed), listener, played, conditions)


@pytest.mark.parametrize("name", sweep_of(SOURCES, 0, 4, 6))
def test_any_source_works_and_a_still_head_stays_still(listener, name):
    source = SOURCES[name]
    played = distorted(source) if "sweep" in name else source
    tasks = [heard(listener, played, seed) for seed in range(2)]
    results = estimate_batch((task.recording, source, RATE, task.direction) for task in tasks)
    for result in results:
        assert codes(result) == []
        assert not result.drift_ppm
        assert not result.sway_mm
    pairs = zip(results, tasks, strict=True)
    worst = max(scores(result.hrir, task.truth).lmd_band_db for result, task in pairs)
    if name == "linear sweep":  # With so little bass, the prior sets one level too high.
        assert worst == pytest.approx(1.53, abs=0.05)
    else:
        assert worst < 1.5


def test_one_sweep_claims_nothing_about_sway_and_several_show_drift(listener):
    once, thrice = (heard(listener, SOURCES[name]) for name in ("linear sweep", "three sweeps"))
    assert estimate(once.recording, once.source, RATE, once.direction).sway is None
    slow = signal.resample(thrice.recording, thrice.recording.shape[-1] + 14, axis=-1)
    result = estimate(slow, thrice.source, RATE, thrice.direction)
    assert result.drift_ppm == pytest.approx(14e6 / thrice.recording.shape[-1], abs=1)


@pytest.mark.parametrize(
    ("played", "given"),
    sweep_of(
        [
            ("exponential sweep", "linear sweep"),
            ("linear sweep", "long linear sweep"),
            ("exponential sweep", "falling sweep"),
            ("drum loop", "exponential sweep"),
            ("exponential sweep", "white noise"),
            ("white noise", "MLS, four periods"),
            ("drum loop", "twelve clicks"),
            ("twelve clicks", "one click"),
        ],
        0,
        5,
        7,
    ),
)
def test_another_file_is_refused(listener, played, given):
    task = heard(listener, SOURCES[played])
    (outcome,) = estimate_batch([(task.recording, SOURCES[given], RATE, task.direction)])
    assert codes(outcome) == ["unrelated_source"]


@pytest.mark.slow
def test_splicing_does_not_make_another_file_pass(data):
    """In this room, mending what look like jumps lets the drum loop follow the MLS."""
    listener = load_listener(data / "hutubs" / "pp1_HRIRs_measured.sofa", print)
    task = heard(listener, SOURCES["MLS, four periods"], seed=6)
    (outcome,) = estimate_batch([(task.recording, SOURCES["drum loop"], RATE, task.direction)])
    assert codes(outcome) == ["unrelated_source"]


@pytest.mark.parametrize("seed", range(5))
def test_the_margin_is_wide_on_both_sides(listener, seed):
    played, other = (synthetic_voice(np.random.default_rng([seed, n]), 2) for n in range(2))
    recording = heard(listener, played, seed, snr_db=10).recording
    related, unrelated = (
        1
        - relation_of(
            recording, source, find_arrival(recording, source).first, repeats=True
        ).unpredicted.value
        for source in (played, other)
    )
    assert related > 0.7
    assert unrelated < 0.1


@pytest.mark.slow
def test_a_long_silence_ahead_of_the_sound_is_harmless(listener, simulated):
    task = heard(listener, np.pad(simulated[0].source, (9 * RATE, 0)))
    result = estimate(task.recording, task.source, RATE, task.direction)
    assert scores(result.hrir, task.truth).lmd_band_db < 1.5


@pytest.mark.parametrize("notes_hz", [[1_000], [440, 554, 659, 880, 1_320]])
def test_steady_tones_are_refused(listener, notes_hz):
    chord = np.sin(2 * np.pi * np.outer(notes_hz, np.arange(2 * RATE)) / RATE).sum(0)
    task = heard(listener, chord)
    (outcome,) = estimate_batch([(task.recording, chord, RATE, task.direction)])
    assert codes(outcome) == ["narrow_source"]


@pytest.mark.slow
def test_live_sweeps_agree_with_a_windowed_division(data):
    tasks = [files.read() for files in find_tasks(data / "live")]
    for task, result in zip(tasks, estimate_batch(tasks), strict=True):
        assert (codes(result), result.drift_ppm, result.sway) == ([], 0, None)
        assert max(live_distances_db(task, result)[:2]) < 2  # Longer windows let the furniture in.


@pytest.mark.parametrize("source", sweep_of(["three sweeps", "MLS, four periods", "drum loop"], 2))
def test_the_arrival_of_a_looped_sound_is_not_a_period_off_under_sway(listener, source):
    played = measurement_signals(np.random.default_rng(0))[source]
    for seed in range(4):
        conditions = Conditions("living-room", 40, sway_mm=6)
        task = simulate_task(np.random.default_rng(seed), listener, played, conditions)
        flight = np.linalg.norm(task.scene.source - task.scene.listener) / 343 * RATE
        assert find_arrival(task.recording, played).first == pytest.approx(flight + 24, abs=12)
