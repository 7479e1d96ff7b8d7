"""Turns as people make them, and what goes wrong in one."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import RATE, codes, on_devices, whole_head
from scipy import fft

from benchmarks.chain_faults import suppressed
from benchmarks.turning import in_surreys_room
from hrtf_jax import (
    Audio,
    Direction,
    Settings,
    Task,
    Turn,
    estimate_batch,
    personalize_hrtf,
)
from hrtf_jax.checks.automatic_gain import wandering_gain_in_turn
from hrtf_jax.checks.early_reflection import comb_in_turn
from hrtf_jax.checks.examination import check_turn, checked_task
from hrtf_jax.checks.musical_noise import musical_noise
from hrtf_jax.dsp.conventions import FREQUENCIES_HZ, decibels
from hrtf_jax.dsp.directions import ring, to_degrees
from hrtf_jax.estimation.preparation.clock import synchronised
from hrtf_jax.estimation.preparation.conforming import conformed
from hrtf_jax.evaluation.metrics import azimuth_errors_deg
from hrtf_jax.findings import Verdict
from hrtf_jax.io.tasks import TaskFiles, find_tasks
from hrtf_jax.io.tracks import read_track
from hrtf_jax.prior.models import chosen_models
from hrtf_jax.prior.population import load_population, mean_levels
from hrtf_jax.simulation.habits import TYPICAL
from hrtf_jax.simulation.home import small_loudspeaker
from hrtf_jax.simulation.synthetic import synthetic_voice
from hrtf_jax.simulation.tasks import Conditions
from hrtf_jax.simulation.turn_tasks import draw_sitting, noise_of_record
from hrtf_jax.turns.estimate import measure_turn, to_turn_estimate


@pytest.fixture(scope="module")
def take():
    rng = np.random.default_rng(0)
    sitting = draw_sitting(rng, whole_head(rng), Conditions("living-room", 35), TYPICAL)
    return sitting.turn(rng, noise_of_record(16), 30)


def prepared(take, recording=None, turn=None, **equipment):
    recording = take.recording if recording is None else recording
    given = Task(Audio(recording, RATE), Audio(take.source[None], RATE), turn or take.direction)
    return checked_task(given._replace(**equipment), chosen_models(), repair=True)


@pytest.fixture(scope="module")
def measured(take):
    """With the elevation's sign typed wrongly, which must not harm the track."""
    task, stated, verdict = prepared(take, turn=take.direction._replace(elevation_deg=-30))
    assert not verdict.findings
    return task, measure_turn(task, stated, chosen_models().population, on_devices)


def finished(task, turn, repair=True):
    return to_turn_estimate(task, *check_turn(turn, Verdict(), repair), repair, 44_100)


def test_pushes_and_rests_are_followed(take, measured):
    track = finished(*measured).track
    true_pace, pace = (
        np.gradient(one, track.time_s)
        for one in (take.track.azimuth_at(track.time_s), track.azimuth_deg)
    )
    assert azimuth_errors_deg(track, take.track).mean() < 3
    assert np.corrcoef(pace, true_pace)[0, 1] > 0.97  # The rough path alone gives 0.945.


def test_a_wrong_elevation_is_corrected_and_a_right_one_is_left_alone(take, measured):
    task, turn = measured
    corrected, named = finished(task, turn), finished(task, turn, repair=False)
    assert codes(corrected) == codes(named) == ["wrong_elevation"]
    assert corrected.turn.elevation_deg == pytest.approx(30, abs=6)
    assert to_degrees(corrected.directions)[:, 1].mean() == pytest.approx(30, abs=6)
    assert named.turn.elevation_deg == -30 and named.uncertainty_db.min() > 3
    right = finished(
        task,
        measure_turn(
            task._replace(direction=Direction(0, 30)),
            take.direction,
            chosen_models().population,
            on_devices,
        ),
    )
    assert not right.findings and right.turn == take.direction


def test_a_desks_comb_is_named(take, measured):
    task, turn = measured
    comb_db = decibels(1 + 0.6 * np.exp(-2j * np.pi * FREQUENCIES_HZ / RATE * 13))
    result = finished(task, turn._replace(stated=take.direction, level_db=turn.level_db + comb_db))
    assert codes(result) == ["early_reflection"] and "10 cm longer" in result.warnings[0]


def test_a_loudspeakers_colour_is_no_comb(measured):
    turn = measured[1]
    for seed in range(20):
        colour_db = decibels(fft.rfft(small_loudspeaker(np.random.default_rng(seed))))[:-1:16]
        assert not comb_in_turn(turn._replace(level_db=turn.level_db + colour_db)).is_clear


@pytest.mark.parametrize(("apart_db", "channels", "evened_db"), [(1, 1, 1), (1, 2, 0), (5, 2, 5)])
def test_calibrated_microphones_leave_the_ears_their_own_difference(
    take, measured, apart_db, channels, evened_db
):
    flat = Audio(np.tile(np.eye(1, 64, dtype=np.float32), (channels, 1)), RATE)
    task = prepared(take, microphones=flat)[0]
    assert finished(task, measured[1]._replace(apart_db=apart_db)).balance_db == evened_db


@pytest.mark.slow
def test_a_microphone_that_slips_between_turns_is_named(measured):
    result, turns = finished(*measured), {}
    for name, elevation in (("low", -30), ("level", 0), ("high", 30)):
        level_db = mean_levels(load_population(), ring(result.azimuths_deg, elevation))
        turns[name] = replace(result, turn=Turn(elevation), level_db=level_db, pitch_deg=0)
    assert not personalize_hrtf(turns).warnings
    peak_db = 5 * np.exp(-(((FREQUENCIES_HZ - 4_500) / 1_500) ** 2))
    turns["high"] = replace(turns["high"], level_db=level_db + np.outer((0, 1), peak_db))
    (message,) = personalize_hrtf(turns).warnings
    assert message.startswith("high differs") and "moved" in message


def test_an_inverted_microphone_and_a_voice_are_named_in_a_turn(take):
    voice = synthetic_voice(np.random.default_rng(0), 6)
    talked = take.recording.copy()
    talked[:, 5 * RATE : 5 * RATE + len(voice)] += 4 * talked.std() / voice.std() * voice
    verdict = prepared(take, talked * np.array([[0.2], [-0.2]], np.float32))[2]
    assert codes(verdict) == ["inverted_microphone", "other_sounds"]
    assert "was inverted" in verdict.findings[0].message


def test_suppression_of_the_noise_that_is_played_is_named(take):
    spoilt = suppressed(np.random.default_rng(0), take.recording, take.source)
    assert codes(prepared(take, spoilt.astype(np.float32))[2]) == ["noise_suppression"]


@pytest.mark.parametrize("kind", ["clicks", "chord"])
def test_a_room_that_roughens_an_even_sound_is_no_suppression(measured, kind):
    rng, time = np.random.default_rng(0), np.arange(5 * RATE)
    chord = np.sin(2 * np.pi * np.outer(np.arange(700, 7_000, 350) / RATE, time)).sum(0)
    source = chord if kind == "chord" else 1.0 * (time % 512 == 256)
    heard = source + source.std() * rng.normal(size=(2, len(time)))
    assert not musical_noise(measured[0]._replace(source=source, recording=heard)).is_clear


def test_an_elevation_is_corrected_only_on_twice_the_evidence_that_names_it(measured):
    task, turn = measured
    result = finished(task, turn._replace(pose=turn.pose._replace(elsewhere_nats=60)))
    assert codes(result) == ["wrong_elevation"] and result.turn.elevation_deg == -30


def test_unequal_ears_of_changing_certainty_are_no_wandering_gain(measured):
    turn = measured[1]
    unsure_db = 5 * np.random.default_rng(0).random((len(turn.level_db), 2, 1))
    turn = turn._replace(
        level_db=turn.level_db + np.array([[5], [-5]]),
        uncertainty_db=turn.uncertainty_db + unsure_db,
    )
    assert not wandering_gain_in_turn(turn).is_clear


@pytest.mark.slow
def test_a_turn_with_habits_from_another_simulator(data):
    folder = data / "turning" / "P0023" / "high"
    recording, source, *_ = TaskFiles(folder.name, folder).read()
    gains = np.array([[1], [0.3]], np.float32)  # Which stay, and must not mislead the search.
    task = Task(Audio(gains * recording.samples, RATE), source, Turn(15))
    (result,) = estimate_batch([task], settings=Settings(repair=False))
    assert azimuth_errors_deg(result.track, read_track(folder / "true_track.csv")).mean() < 3
    assert codes(result) == ["unequal_microphones", "wrong_elevation"]


@pytest.mark.slow
def test_half_a_turn_in_a_measured_room_whose_level_wanders(data):
    """The file's responses are each scaled on their own, by up to 7 dB."""
    turn, true = in_surreys_room(data)
    assert azimuth_errors_deg(turn.track, true).mean() < 3  # It is 4.3 if the gain is held.
    assert codes(turn) == ["incomplete_turn", "automatic_gain", "narrow_band"]


@pytest.mark.slow
@pytest.mark.long
def test_another_persons_turn_is_named_and_ones_own_is_not(data):
    folders = {"low": "pp4/low", "level": "pp4/level", "high": "pp4/high", "other": "pp28/level"}
    tasks = (TaskFiles(name, data / "turning" / path).read() for name, path in folders.items())
    turns = dict(zip(folders, estimate_batch(tasks), strict=True))
    own, mixed = (
        personalize_hrtf({name: turns[name] for name in ("low", middle, "high")}, prior="gaussian")
        for middle in ("level", "other")
    )
    assert own.warnings == ()
    assert any(one.startswith("other may be of another person") for one in mixed.warnings)


def test_a_first_arrival_that_changes_ears_is_no_jump(data):
    """With the loudspeaker behind, this listener's steps by 25 samples."""
    (level,) = find_tasks(data / "turning" / "P0023" / "level")
    assert synchronised(*conformed(level.read())[:2], turning=True).unbroken
