"""Small rooms with furniture close by, and loudspeakers with a crossover."""

import re

import numpy as np
import pytest
from helpers import RATE, codes, sweep_of
from scipy import signal

from benchmarks.home_takes import (
    Reflection,
    home_sittings,
    reflected,
)
from benchmarks.homes import TakeScores, scored
from benchmarks.windows import rms_db, unshared
from hrtf_jax import FREQUENCIES_HZ, align, estimate, estimate_batch, read_sofa, to_vectors
from hrtf_jax.dsp.conventions import band, decibels
from hrtf_jax.evaluation.metrics import level_matched_distance_db
from hrtf_jax.io.tasks import find_tasks
from hrtf_jax.simulation.home import add_noise

NOISE = 0.1 * np.random.default_rng(0).standard_normal(RATE)


def heard(listener, azimuth, *reflections, loudspeaker=(1.0,)):
    paths = [Reflection(0, azimuth, 0, 1), *reflections]
    response = sum(reflected(one, 1.2, 1e6, listener, 1024) for one in paths)
    played = np.convolve(NOISE, loudspeaker)
    recording = add_noise(np.random.default_rng(1), signal.fftconvolve(played[None], response), 45)
    return estimate(recording, NOISE, RATE, (azimuth, 0))


def means(sitting):
    return TakeScores(*np.mean(scored(sitting).takes, 0))


@pytest.mark.slow
def test_among_furniture_a_take_beats_the_best_window_for_its_sitting(data):
    sittings = home_sittings(data, "validation", "furnished", 3)
    found = TakeScores(*np.mean([means(one) for one in sittings], 0))
    assert found.lone_take < found.one_window
    assert found.in_its_set < found.lone_take + 0.05
    assert found.coverage > 0.8
    assert not found.left_out and not found.moved


@pytest.mark.parametrize("crossover_hz", sweep_of([1_800, 2_800, 5_000], 1))
def test_a_crossover_is_not_taken_for_the_room(listener, crossover_hz):
    """The woofer and the tweeter of a Linkwitz-Riley crossover change only the phase."""
    drivers = (signal.butter(2, crossover_hz, kind, fs=RATE, output="sos") for kind in ("lp", "hp"))
    loudspeaker = sum(signal.sosfilt([*one, *one], signal.unit_impulse(256)) for one in drivers)
    flat, result = heard(listener, 30), heard(listener, 30, loudspeaker=loudspeaker)
    assert codes(result) == []
    assert level_matched_distance_db(result.hrtf, flat.hrtf, 18_000) < 0.25
    # Its phase stays in the estimate, as any colour does, up to a delay and a sign.
    expected = flat.hrtf * signal.freqz(loudspeaker, worN=FREQUENCIES_HZ, fs=RATE)[1]
    ours, theirs = (np.fft.irfft(one * band(500, 8_000), 1024) for one in (result.hrtf, expected))
    likeness = signal.correlate(ours[0], theirs[0]) / np.linalg.norm(ours[0])
    assert np.abs(likeness).max() > 0.9 * np.linalg.norm(theirs[0])


def test_a_wall_is_named_with_how_far_to_move_and_the_intervals_widen(listener):
    clutter = Reflection(1.1, 70, 0, 0.3), Reflection(1.5, 300, 0, 0.3)
    result = heard(listener, 0, Reflection(0.65, 90, 0, 0.6), *clutter)
    assert codes(result) == ["early_reflection"] and "on the left" in result.warnings[0]
    path_cm, further_cm = map(int, re.findall(r"(\d+) cm", result.warnings[0]))
    # Sound goes to a surface and back, so the path grows by at most twice the distance.
    assert 85 - path_cm <= 2 * further_cm < 2 * (85 - path_cm)
    assert np.median(result.uncertainty_db) > 1.3 * np.median(heard(listener, 0).uncertainty_db)


@pytest.mark.slow
def test_a_cramped_sitting_of_another_simulator_is_warned_of_and_covered(data):
    folders = find_tasks(data / "cramped")
    results = estimate_batch(files.read() for files in folders)
    truths = [
        read_sofa(files.folder / "truth.sofa").nearest(to_vectors(result.direction))
        for files, result in zip(folders, results, strict=True)
    ]
    error_db = decibels(np.stack([one.hrtf for one in results]) / align(np.stack(truths)).hrtf)
    assert rms_db(error_db).mean() < 2.1  # The best window for the whole sitting leaves 2.33.
    margins_db = 1.645 * np.stack([one.uncertainty_db for one in results])[..., band(172, 18_000)]
    assert np.mean(np.abs(unshared(error_db)) < margins_db) > 0.85
    assert [codes(one) for one in results] == [["early_reflection"]] * 7


@pytest.mark.slow
def test_in_a_measured_room_a_set_keeps_its_takes_and_none_is_accused(data):
    for sitting in home_sittings(data, "validation", "measured", 2):
        found = means(sitting)
        assert found.lone_take < 1.3 and found.in_its_set < found.lone_take + 0.1
        assert not (found.early_reflection or found.left_out or found.moved)
