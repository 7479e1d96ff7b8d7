"""Faults that look like one another are told apart."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import RATE, arrays, codes, scores
from scipy import signal

from benchmarks.signals import sweep
from benchmarks.stereo_pair import both_loudspeakers
from hrtf_jax import Direction, InputError, estimate_batch, personalize_hrtf
from hrtf_jax.checks.channels_apart import channels_apart
from hrtf_jax.checks.evidence.take import Take
from hrtf_jax.dsp.directions import to_vectors
from hrtf_jax.estimation.preparation.clock import synchronised
from hrtf_jax.io.listeners import load_listener
from hrtf_jax.io.tasks import TaskFiles, find_tasks
from hrtf_jax.simulation.synthetic import synthetic_voice
from hrtf_jax.simulation.tasks import Conditions, simulate_task


def test_unequal_gains_are_undone_with_no_room_too(listener):
    rng, conditions = np.random.default_rng(0), Conditions(snr_db=50, absorption=1)
    task = simulate_task(rng, listener, synthetic_voice(rng, 2), conditions, to_vectors((30, 0)))
    (result,) = estimate_batch([(task.recording * [[1], [0.35]], *arrays(task)[1:])])
    assert codes(result) == ["unequal_microphones"]
    assert scores(result.hrir, task.truth).ild_error_db < 2


def test_both_loudspeakers_are_named_at_any_stated_azimuth(data):
    task = TaskFiles("both", data / "reported/takes/both_loudspeakers").read()
    results = estimate_batch(task._replace(direction=Direction(one)) for one in (0, 30, 90, 330))
    assert [codes(one) for one in results] == [["two_loudspeakers"]] * 4
    with pytest.raises(InputError, match="Two loudspeakers"):
        personalize_hrtf(results)


@pytest.mark.slow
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
    assert codes(in_turn) == ["two_loudspeakers"] and "one after the other" in in_turn.warnings[0]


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
