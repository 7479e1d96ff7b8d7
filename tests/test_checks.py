"""The contract of the checks, and that they leave a faultless take alone."""

import json
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from helpers import arrays, cli, codes, rows, scores
from scipy import signal, stats

from benchmarks.false_alarms import judged
from benchmarks.faultless import draw_conditions, faultless_takes
from benchmarks.signals import measurement_signals, sweep
from benchmarks.stereo_pair import both_loudspeakers
from hrtf_jax import Direction, InputError, Settings, estimate_batch, personalize_hrtf
from hrtf_jax.checks import examination
from hrtf_jax.checks.channels_apart import channels_apart
from hrtf_jax.checks.contract import Measurement, Repair, Suspicion, examine, jackknife
from hrtf_jax.checks.evidence.take import Take
from hrtf_jax.dsp.directions import to_vectors
from hrtf_jax.estimation.preparation.arrival import find_arrival
from hrtf_jax.estimation.preparation.clock import synchronised
from hrtf_jax.evaluation.metrics import level_difference_db
from hrtf_jax.findings import Code, Refusal, Verdict, warning
from hrtf_jax.io.listeners import load_listener
from hrtf_jax.io.tasks import TaskFiles, find_tasks
from hrtf_jax.simulation.synthetic import synthetic_voice
from hrtf_jax.simulation.tasks import Conditions, simulate_task

RATE = 44_100
FOUND = warning(Code.CLIPPING, "it is off.")


def offset_by(value, error, likelier_by=10, **options):
    """A check of a number that should be 0, whose repair gains so many nats."""
    repair = Repair(lambda: 0, lambda number: likelier_by * (number == 0), "It was undone.")
    return lambda _: Suspicion(Measurement(value, error), 1, FOUND, repair, doubt_db=2, **options)


def test_the_jackknife_of_a_mean_is_its_standard_error_under_students_t():
    values = np.random.default_rng(0).normal(3, 2, 12)
    mean, error = jackknife(np.divide, values, np.ones(12))
    assert mean == pytest.approx(values.mean())
    assert error == pytest.approx(stats.sem(values) * stats.t(11).std())
    counted = np.arange(12) < 3
    assert jackknife(np.divide, values * counted, 1.0 * counted) is None


@pytest.mark.parametrize("check", [lambda _: None, offset_by(1, 0), offset_by(50, 20)])
def test_nothing_is_said_without_clear_evidence(check):
    assert examine([check], 5, Verdict()) == (5, Verdict())


@pytest.mark.parametrize(
    ("likelier_by", "repair", "left", "undone"),
    [(10, True, 0, True), (1, True, 5, False), (10, False, 0, False)],
)
def test_a_repair_counts_only_if_it_is_allowed_and_clearly_likelier(
    likelier_by, repair, left, undone
):
    evidence, verdict = examine([offset_by(5, 1, likelier_by)], 5, Verdict(), repair)
    assert (evidence, verdict.doubt_db) == (left, 0 if undone else 2)
    assert verdict.findings[0].message.endswith("It was undone." if undone else "not undone.")


def test_a_fault_that_explains_another_speaks_alone_and_a_refusal_stops_all():
    before = Verdict((warning(Code.TIME_JUMP, "so."),))
    assert examine([offset_by(5, 1, explained_by=[Code.TIME_JUMP])], 5, before) == (5, before)
    refusal = Refusal(Code.SILENT, "source", "is silent.")
    with pytest.raises(InputError, match="is silent"):
        examine([lambda _: Suspicion(Measurement(2, 0), 1, refusal)], 5, before)


def test_a_new_check_is_one_line(simulated, monkeypatch):
    def too_early(take):
        return Suspicion(Measurement(1, 0), 0, FOUND, doubt_db=2)

    monkeypatch.setattr(examination, "OF_EARS", [*examination.OF_EARS, too_early])
    (result,) = estimate_batch([arrays(simulated[0])])
    assert result.findings == (FOUND,) and result.uncertainty_db.min() >= 2


def test_faultless_takes_are_left_alone(listener):
    tasks = []
    for seed in range(16):
        rng = np.random.default_rng([3, seed])
        sources = [synthetic_voice(rng, 2), *measurement_signals(rng).values()]
        tasks.append(simulate_task(rng, listener, sources[seed % 9], draw_conditions(rng)))
    assert [one.false for one in judged(tasks, Settings())] == [()] * len(tasks)


def test_a_sample_of_the_benchmark_of_false_alarms(data):
    tasks = [one.task for one in faultless_takes(data, "validation", range(25))]
    assert [one.false for one in judged(tasks, Settings())] == [()] * len(tasks)


def test_takes_with_no_room_keep_their_level_difference(data, tmp_path):
    assert cli("infer", "--tasks", data / "dry", "--out", tmp_path) == 0
    results = rows(tmp_path / "results.csv").values()
    assert [row["findings"] for row in results] == [""] * 4
    assert max(float(row["ild_error_db"]) for row in results) < 0.5


@pytest.mark.parametrize("source", ["three sweeps", "MLS, four periods", "drum loop"])
def test_the_arrival_of_a_looped_sound_is_not_a_period_off_under_sway(listener, source):
    played = measurement_signals(np.random.default_rng(0))[source]
    for seed in range(4):
        conditions = Conditions("living-room", 40, sway_mm=6)
        task = simulate_task(np.random.default_rng(seed), listener, played, conditions)
        flight = np.linalg.norm(task.scene.source - task.scene.listener) / 343 * RATE
        assert find_arrival(task.recording, played).first == pytest.approx(flight + 24, abs=12)


def test_unequal_gains_are_undone_with_no_room_too(listener):
    rng, conditions = np.random.default_rng(0), Conditions(snr_db=50, absorption=1)
    task = simulate_task(rng, listener, synthetic_voice(rng, 2), conditions, to_vectors((30, 0)))
    (result,) = estimate_batch([(task.recording * [[1], [0.35]], *arrays(task)[1:])])
    assert codes(result) == ["unequal_microphones"]
    assert scores(result.hrir, task.truth).ild_error_db < 2


def test_without_repairs_faults_are_named_and_left_in(simulated, solver_inputs):
    task = simulated[0]
    faulty = [
        task.recording,
        task.recording * [[1], [0.4]],
        task.recording * [[1], [-1]],
        task.recording + 0.3 * task.source,
        np.delete(task.recording, slice(30_000, 30_256), -1),
    ]
    given = [(one, *arrays(task)[1:]) for one in faulty]
    repaired, left = (estimate_batch(given, settings=Settings(repair=on)) for on in (True, False))
    named = ["unequal_microphones", "inverted_microphone", "playback_leak", "time_jump"]
    for code, mended, kept in zip(named, repaired[1:], left[1:], strict=True):
        assert codes(mended) == codes(kept)[:1] == [code]
        assert kept.warnings[0].endswith("not undone.")
        assert scores(kept.hrir, task.truth).lre_db > scores(mended.hrir, task.truth).lre_db
    assert [solver_inputs[n] == solver_inputs[5 + n] for n in range(5)] == [True] + [False] * 4
    apart_db = level_difference_db(left[1].hrtf) - level_difference_db(left[0].hrtf)
    assert (left[1].balance_db, apart_db) == (0, pytest.approx(8, abs=1))


@pytest.mark.parametrize("how", ["flag", "config"])
def test_the_command_can_decline_repairs(tasks, tmp_path, how):
    samples, rate = soundfile.read(tasks / "a" / "recording.wav")
    soundfile.write(tasks / "a" / "recording.wav", samples * [1, 0.4], rate)
    (tmp_path / "c.yaml").write_text("repair: false")
    flags = ["--no-repair"] if how == "flag" else ["--config", tmp_path / "c.yaml"]
    assert cli("infer", "--tasks", tasks / "a", "--out", tmp_path / "out", *flags) == 0
    record = json.loads((tmp_path / "out/a/result.json").read_text())
    assert record["findings"][0]["code"] == "unequal_microphones"
    assert (record["balance_db"], record["settings"]["repair"]) == (0, False)


def test_both_loudspeakers_are_named_at_any_stated_azimuth(data):
    task = TaskFiles("both", data / "reported/takes/both_loudspeakers").read()
    results = estimate_batch(task._replace(direction=Direction(one)) for one in (0, 30, 90, 330))
    assert [codes(one) for one in results] == [["two_loudspeakers"]] * 4
    with pytest.raises(InputError, match="Two loudspeakers"):
        personalize_hrtf(results)


def test_both_loudspeakers_are_named_for_other_listeners_and_rooms(data):
    tasks = []
    for seed, path in enumerate(sorted(data.glob("sadie/*.sofa"))[:6]):
        rng, conditions = np.random.default_rng(seed), Conditions("living-room", 35)
        given = load_listener(path, print), synthetic_voice(rng, 2), conditions
        tasks.append(both_loudspeakers(rng, *given, (30, 0)[seed % 2], 0.05))
    results = estimate_batch((*arrays(task)[:3], (0, 0)) for task in tasks)
    assert [codes(one) for one in results] == [["two_loudspeakers"]] * 6


def test_the_real_cause_of_other_reported_takes(data, tmp_path):
    for name in ("another_sweep", "two_loudspeakers_in_turn"):
        shutil.copytree(data / "reported/takes" / name, tmp_path / name)
    other, in_turn = estimate_batch(files.read() for files in find_tasks(tmp_path))
    assert "another sweep was played" in other.message
    assert codes(in_turn) == ["stereo_source", "two_loudspeakers"]


def test_a_longer_sweep_is_not_taken_for_a_sample_rate(listener):
    played, given = (sweep(seconds, "logarithmic").astype(np.float32) for seconds in (2.15, 2))
    task = simulate_task(np.random.default_rng(0), listener, played, Conditions("living-room", 35))
    slow = signal.resample_poly(task.recording, 160, 147, axis=-1)
    longer, mislabelled = estimate_batch(
        [(task.recording, given, RATE, task.direction), (slow, *arrays(task)[1:])]
    )
    assert (longer.code, mislabelled.code) == ("unrelated_source", "wrong_sample_rate")


@pytest.mark.parametrize(("direct", "refused"), [(0.01, True), (0.5, False)])
def test_two_reflections_pass_for_a_late_channel_only_with_no_direct_sound(direct, refused):
    rng = np.random.default_rng(0)
    source, response = rng.normal(0, 0.1, 2 * RATE), np.zeros((2, 900))
    response[0, 50], response[1, 50], response[1, 700] = 1, direct, 1
    heard = signal.fftconvolve(source[None], response, axes=-1)
    heard += 1e-3 * rng.normal(size=heard.shape)
    signals = synchronised(heard.astype(np.float32), source.astype(np.float32))
    suspicion = channels_apart(Take(SimpleNamespace(direction=Direction(0)), signals))
    assert bool(suspicion and suspicion.is_clear) == refused


def test_a_machines_bass_ahead_of_a_click_is_no_broken_sweep(data):
    (take,) = faultless_takes(data, "test", range(1537, 1538))
    assert take.source == "one click"
    assert not codes(estimate_batch([arrays(take.task)])[0])
