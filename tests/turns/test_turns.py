"""A turn on a chair: its track, its levels and what it refuses."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from helpers import RATE, cli, codes, on_devices, rows, sweep_of
from scipy import ndimage

from hrtf_jax import (
    Audio,
    InputError,
    Task,
    Turn,
    estimate_batch,
    estimate_turn,
    personalize_hrtf,
    read_sofa,
    write_sofa,
)
from hrtf_jax.checks.examination import checked_task
from hrtf_jax.dsp.alignment import align
from hrtf_jax.dsp.conventions import band, decibels
from hrtf_jax.dsp.directions import ring, to_vectors, wrapped
from hrtf_jax.dsp.filtering import convolve
from hrtf_jax.dsp.resampling import resample
from hrtf_jax.estimation.delay.segments import FINE
from hrtf_jax.estimation.delay.tracker import aligned
from hrtf_jax.evaluation.metrics import azimuth_errors_deg, directional_lsd_db
from hrtf_jax.execution import dispatch
from hrtf_jax.execution.records import read_outcome
from hrtf_jax.io.listeners import load_listener
from hrtf_jax.io.tracks import read_track
from hrtf_jax.prior.models import chosen_models
from hrtf_jax.prior.population import load_population, mean_levels
from hrtf_jax.simulation.habits import POSE_RATE, Poses, draw_yaw
from hrtf_jax.simulation.interpolation import interpolator_of
from hrtf_jax.simulation.motion import heard_while_turning
from hrtf_jax.simulation.room import binaural_response
from hrtf_jax.simulation.synthetic import synthetic_voice
from hrtf_jax.simulation.tasks import Conditions
from hrtf_jax.simulation.turn_tasks import draw_sitting
from hrtf_jax.turns.delays import at_unit_gain
from hrtf_jax.turns.dereverberation import cleared_segments
from hrtf_jax.turns.follow import follow_turn
from hrtf_jax.turns.sectors import by_direction, ring_grid

HEARD = band(700, 16_000)


def turning(listener, yaw=None, seconds=15, **conditions):
    rng = np.random.default_rng(0)
    source, conditions = synthetic_voice(rng, seconds), Conditions("living-room", 35, **conditions)
    return draw_sitting(rng, listener, conditions).turn(rng, source, 0, yaw and yaw(rng, seconds))


def by(degrees):
    return lambda rng, seconds: draw_yaw(rng, seconds, degrees)


def estimated(take, recording=None, turn=None):
    recording = take.recording if recording is None else recording
    return estimate_turn(recording, take.source, RATE, turn or take.direction)


def missed_db(result, truth):
    """Without the colour that all directions share."""
    missed = result.level_db - decibels(interpolator_of(truth).at(result.directions).hrtf)
    return (missed - np.median(missed, 0))[..., HEARD]


@pytest.fixture(scope="module")
def take(listener):
    return turning(listener, small_loudspeaker=True, microphones_apart_db=3)


@pytest.fixture(scope="module")
def result(take):
    return estimated(take)


def test_a_head_that_does_not_turn_hears_the_still_simulators_room(take):
    source, still = take.source[:RATE], np.zeros(44)
    poses = Poses(still, still, np.zeros((44, 3)))
    heard = heard_while_turning(source, take.scene, interpolator_of(take.truth), poses)
    expected = convolve(source, binaural_response(take.scene, take.truth))
    lead = np.median(interpolator_of(take.truth).measured.onset)  # That one keeps the HRIRs'.
    expected = ndimage.shift(expected, (0, -lead), order=5)[:, : heard.shape[-1]]
    assert np.corrcoef(heard.ravel(), expected.ravel())[0, 1] > 0.8
    assert heard.std() == pytest.approx(expected.std(), rel=0.15)


def test_a_turn_is_followed_and_its_intervals_hold(take, result):
    errors = azimuth_errors_deg(result.track, take.track)
    assert errors.mean() < 5 and errors.max() < 20
    assert len(result.azimuths_deg) >= 33
    missed = missed_db(result, take.truth)
    assert np.abs(missed).mean() < 2
    assert np.mean(np.abs(missed) < 1.645 * result.uncertainty_db[..., HEARD]) > 0.82
    assert codes(result) == ["unequal_microphones"]
    assert result.balance_db == pytest.approx(3, abs=0.8)


def test_turns_share_batches_on_all_devices_and_come_out_as_they_do_alone(
    take, result, monkeypatch
):
    batches, run = [], dispatch.run_batch

    def spy(kernel, plan, shared, inputs):
        batches.append((kernel.name.split(".")[-1], plan.mesh.size, len(inputs)))
        return run(kernel, plan, shared, inputs)

    monkeypatch.setattr(dispatch, "run_batch", spy)
    both = estimate_batch((gain * take.recording, take.source, RATE, Turn()) for gain in (1, 0.5))
    heavy = "rough_path", "delays_and_stretches", "cleared_block", "sectors_of"
    assert set(batches) == {(name, 2, 2) for name in heavy}
    for turn in both:
        assert np.abs(turn.level_db - result.level_db)[..., HEARD].mean() < 0.05


def test_cancelling_the_room_leaves_less_ahead_of_the_onset(take):
    given = Task(Audio(take.recording, RATE), Audio(take.source[None], RATE), Turn())
    task = checked_task(given, chosen_models(), repair=True)[0]
    turn, _, pose = follow_turn(task, chosen_models().population, on_devices)
    used, grid = np.ones(len(pose.azimuth_deg), bool), ring_grid(pose.elevation_deg, pose.pitch_deg)
    before, after = (
        by_direction(turn, segments, used, grid, on_devices).sectors.variance
        for segments in (
            aligned(at_unit_gain(task.segments(FINE), turn.heard.refined.gain), turn.delays),
            cleared_segments(task, turn, on_devices),
        )
    )
    change_db = np.median(10 * np.log10(after / before)[..., band(500, 6_000)])
    assert change_db == pytest.approx(-3.45, abs=0.15)


def test_the_set_has_its_bass_back_and_beats_the_population(listener, result):
    personal = personalize_hrtf([result])
    level = np.abs(listener.directions[:, 2]) < 0.1
    ours = align(personal.responses.nearest(listener.directions[level])).hrtf
    truth = align(listener.hrirs[level]).hrtf
    mean = 10 ** (mean_levels(load_population(), listener.directions[level]) / 20)
    assert directional_lsd_db(ours, truth) < 0.8 * directional_lsd_db(mean, truth)
    assert isinstance(personal.next_direction, Turn) and personal.next_direction.elevation_deg
    lacking = replace(result, level_db=result.level_db - np.append([30, 14, 4], np.zeros(125)))
    restored = personalize_hrtf([lacking]).level_db
    np.testing.assert_allclose(restored[..., :3], personal.level_db[..., :3], atol=0.3)
    assert abs(np.mean(restored[..., :3]) - np.mean(decibels(truth)[..., 1:3])) < 2


@pytest.mark.slow
def test_turns_are_not_capped_at_128_directions_and_a_stranger_is_left_out(result):
    population, turns = load_population(), {}
    for elevation in (-30, -15, 0, 15, 30):
        level_db = mean_levels(population, ring(result.azimuths_deg, elevation))
        turns[elevation] = replace(result, turn=Turn(elevation), level_db=level_db)
    turns["mirrored"] = replace(turns[15], level_db=turns[15].level_db[:, ::-1])
    personal = personalize_hrtf(turns)
    assert sum(len(one.azimuths_deg) for one in personal.used.values()) > 160
    assert [warning.split()[0] for warning in personal.warnings] == ["mirrored"]
    expected = mean_levels(population, to_vectors([(90, 15), (200, -30)]))
    completed = decibels(align(personal.responses.nearest(to_vectors([(90, 15), (200, -30)]))).hrtf)
    assert np.abs(completed - expected)[..., HEARD].mean() < 0.5


@pytest.mark.slow
def test_swapped_channels_show_only_if_the_way_is_stated(take):
    swapped = take.recording[::-1]
    unstated = estimated(take, swapped, Turn())
    mirrored = take.track._replace(azimuth_deg=-take.track.azimuth_deg)
    assert azimuth_errors_deg(unstated.track, mirrored).mean() < 5
    assert "swapped_channels" not in codes(unstated)
    stated = estimated(take, swapped)
    assert "swapped_channels" in codes(stated)
    with pytest.raises(InputError, match="No task gave a usable"):
        personalize_hrtf([stated])


def test_drift_lost_samples_and_a_late_start_are_undone(take, result):
    recording = np.delete(resample(take.recording, 1, 1.0002), np.s_[300_000:300_512], -1)
    mended = estimated(take, recording[:, RATE // 2 :])
    assert "time_jump" in codes(mended)
    assert mended.drift_ppm == pytest.approx(200, abs=40)
    assert (
        azimuth_errors_deg(
            mended.track._replace(time_s=mended.track.time_s + 0.5), take.track
        ).mean()
        < 5
    )
    assert (
        np.abs(missed_db(mended, take.truth)).mean()
        < np.abs(missed_db(result, take.truth)).mean() + 0.3
    )


def test_a_stretch_that_is_lost_is_named_and_the_rest_is_used(take):
    recording = take.recording.copy()
    recording[:, 10 * RATE :] = recording[:, : 10 * RATE - 1 : -1]
    lost = estimated(take, recording)
    assert {"turn_lost", "incomplete_turn"} <= set(codes(lost))
    assert lost.track.time_s[-1] < 10.5
    assert np.abs(missed_db(lost, take.truth)).mean() < 2


def test_a_wandering_gain_is_named_and_widens_the_intervals(take, result):
    gain_db = 3 * np.sin(2 * np.pi * 0.8 * np.arange(take.recording.shape[-1]) / RATE)
    wandering = estimated(take, take.recording * 10 ** (gain_db / 20))
    assert "automatic_gain" in codes(wandering)
    assert np.median(wandering.uncertainty_db) > np.median(result.uncertainty_db) + 0.5


def looking_left_and_right(rng, seconds):
    return np.radians(80) * np.sin(np.linspace(0, 2 * np.pi, round(seconds * POSE_RATE)))


@pytest.mark.parametrize(
    ("yaw", "seconds", "code", "directions"),
    sweep_of(
        [
            (by(0), 4, "no_turn", (1, 2)),
            (by(-180), 8, "incomplete_turn", (17, 21)),
            (by(360), 4.5, "turn_too_fast", (5, 36)),
            (looking_left_and_right, 10, "incomplete_turn", (14, 20)),
        ],
        0,
        2,
    ),
)
def test_what_is_no_slow_circle_says_so_and_keeps_what_is_sound(
    listener, yaw, seconds, code, directions
):
    take = turning(listener, yaw, seconds)
    result = estimated(take, turn=Turn())
    assert code in codes(result)
    assert "again" in result.warnings[codes(result).index(code)]
    assert directions[0] <= len(result.azimuths_deg) <= directions[1]
    passed = np.abs(wrapped(result.azimuths_deg[:, None] - take.track.azimuth_deg)).min(-1)
    assert passed.max() < 15


def test_a_sweep_and_a_wrong_source_are_refused(take):
    time = np.arange(3 * RATE) / RATE
    sweep, other = np.sin(2 * np.pi * 3_000 * time**2), take.source[::-1]
    tasks = [
        (take.recording[:, : 3 * RATE], one[: 3 * RATE], RATE, Turn()) for one in (sweep, other)
    ]
    assert [one.code for one in estimate_batch(tasks)] == ["narrow_source", "unrelated_source"]


@pytest.mark.slow
def test_from_simulate_to_a_set_with_a_still_take_among_the_turns(
    tasks, listener, take, tmp_path, capsys
):
    write_sofa(tmp_path / "me.sofa", listener, "")
    soundfile.write(tmp_path / "voice.wav", take.source, RATE)
    inputs = "--hrtfs", tmp_path / "me.sofa", "--speech", tmp_path / "voice.wav", "--seconds", 12
    assert (
        cli("simulate", *inputs, "--turns", -30, "--room", "living-room", "--out", tmp_path / "t")
        == 0
    )
    folder, sofa, estimates = (
        tmp_path / "t" / "0000_me",
        tmp_path / "set.sofa",
        tmp_path / "set.estimates",
    )
    shutil.copytree(tasks / "a", folder / "still")
    assert cli("personalize", "--tasks", folder, "--out", sofa) == 0
    assert float(rows(estimates / "results.csv")["turn1"]["azimuth_error_deg"]) < 5
    header, first, *_ = (estimates / "turn1" / "track.csv").read_text().splitlines()
    stored, along = read_outcome(estimates / "turn1"), read_sofa(estimates / "turn1" / "hrtf.sofa")
    assert header == "time_s,azimuth_deg,elevation_deg"
    assert float(first.split(",")[2]) == pytest.approx(-30 + stored.pitch_deg, abs=0.1)
    assert set(stored.calibrated) == {"loudspeaker", "microphones"}  # By the reference take.
    for text in (capsys.readouterr().err, (estimates / "report.html").read_text(encoding="utf-8")):
        assert "by the fast method and the turn tracker" in text
    np.testing.assert_allclose(along.directions, stored.directions, atol=1e-5)
    assert np.abs(decibels(align(along.hrirs).hrtf) - stored.level_db)[..., HEARD].mean() < 0.2
    page = sofa.with_suffix(".html").read_text(encoding="utf-8")
    for words in (
        "from 2 recordings",
        "azimuth through each turn",
        "colour that remains",
        "next a turn",
        "no score prior",
    ):
        assert words in page
    assert json.loads((estimates / "turn1" / "result.json").read_text())["motion"] == "turn"
    assert cli("personalize", "--tasks", folder, "--recording", tmp_path / "voice.wav") == 2


@pytest.mark.slow
def test_a_turn_from_another_simulator(data, tmp_path):
    folder, sofa = data / "turning" / "pp28" / "level", tmp_path / "listener.sofa"
    inputs = "--recording", folder / "recording.flac", "--source", folder / "source.flac"
    assert cli("personalize", *inputs, "--turned", "left", "--out", sofa) == 0
    result = read_outcome(tmp_path / "listener.estimates" / "level")
    assert azimuth_errors_deg(result.track, read_track(folder / "true_track.csv")).mean() < 5
    assert result.balance_db == pytest.approx(2, abs=0.7)
    truth = load_listener(data / "hutubs" / "pp28_HRIRs_measured.sofa", print)
    missed = missed_db(result, truth)  # A measured head has the detail that the intervals are for.
    assert 0.82 < np.mean(np.abs(missed) < 1.645 * result.uncertainty_db[..., HEARD]) < 0.98
    ours, true = (
        align(one).hrtf for one in (read_sofa(sofa).nearest(truth.directions), truth.hrirs)
    )
    mean = 10 ** (mean_levels(load_population(), truth.directions) / 20)
    assert directional_lsd_db(ours, true) < directional_lsd_db(mean, true) - 0.4
    bass_db = np.mean((decibels(ours) - decibels(true))[..., 1:3])
    assert abs(bass_db) < 2


def test_a_users_population_reaches_the_turn_and_the_checks(take, result, simulated, monkeypatch):
    shipped = chosen_models().population
    monkeypatch.setattr("hrtf_jax.prior.models.shipped_population", None)  # Any call fails.
    quieter = shipped.mean_db - 3 * np.sqrt(4 * np.pi) * np.eye(len(shipped.mean_db), 1, dtype="f")
    tasks = [(one.recording, one.source, RATE, one.direction) for one in (take, simulated[0])]
    turn, still = estimate_batch(tasks, population=shipped._replace(mean_db=quieter))
    # A turn has no level of its own, and takes the population's.
    assert np.median(turn.level_db - result.level_db) == pytest.approx(-3, abs=0.1)
    assert codes(still) == []
