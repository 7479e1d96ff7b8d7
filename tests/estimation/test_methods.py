"""The three methods: their accuracy, what they report and what they refuse."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from helpers import (
    RATE,
    SHORT_PAPER,
    arrays,
    assert_alike,
    prepared,
    scores,
    sweep_of,
    unoptimised,
)
from scipy import signal

from hrtf_jax import Audio, Failure, InputError, Settings, Task, estimate, estimate_batch, read_sofa
from hrtf_jax.estimation.methods.fast.settings import FastSettings
from hrtf_jax.estimation.preparation.arrival import ARRIVAL_TAP
from hrtf_jax.estimation.response.room_solver import solve_room
from hrtf_jax.estimation.response.subbands import correlate
from hrtf_jax.execution.records import as_files
from hrtf_jax.io.results import write_result
from hrtf_jax.simulation.home import add_noise


@pytest.mark.parametrize(
    ("settings", "worst_lre_db"),
    sweep_of([(Settings(), -14), (Settings("deconvolution"), -7), (SHORT_PAPER, -5)], 0, 1),
)
def test_each_method_is_accurate_and_the_same_in_any_place(simulated, settings, worst_lre_db):
    *batch, again = estimate_batch(map(arrays, [*simulated, simulated[0]]), settings=settings)
    pairs = zip(batch, simulated, strict=True)
    assert np.mean([scores(one.hrir, task.truth).lre_db for one, task in pairs]) < worst_lre_db
    assert_alike(again.hrir, batch[0].hrir)


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "size"),
    [(Settings(), 1), (Settings(), 4), (Settings("deconvolution"), 4), (SHORT_PAPER, 4)],
)
def test_each_method_is_the_same_in_a_batch_of_any_size(simulated, settings, size):
    tasks = [*map(arrays, simulated)]
    usual = estimate_batch(tasks, settings=settings)
    with unoptimised():
        assert_alike(
            estimate_batch(tasks, settings=settings, batch_size=size)[1].hrir, usual[1].hrir
        )


def test_delays_gain_and_noise_match_the_scene(simulated):
    task = simulated[0]
    distance = np.linalg.norm(task.scene.source - task.scene.listener)
    noisy = add_noise(np.random.default_rng(0), task.recording, 20)
    result = estimate(noisy, task.source, RATE, task.direction)
    assert min(result.delays_s) == pytest.approx(distance / 343 + 24 / RATE, abs=1.5 / RATE)
    assert result.residual_db == pytest.approx(-20, abs=3)
    hz, heard = signal.welch(noisy, RATE)
    for band in (8, 12, 16, 20):
        near = np.abs(hz - result.decay.bands_hz[band]) < 600
        share = signal.welch(noisy - task.recording)[1][:, near].sum() / RATE / heard[:, near].sum()
        assert result.noise_db[band] == pytest.approx(10 * np.log10(share), abs=2)
    inverted = estimate(-3 * noisy, task.source, RATE, task.direction)
    assert inverted.gain == pytest.approx(-3 * result.gain, rel=0.01)


def test_the_solver_recovers_a_known_response_from_a_cut_recording():
    rng = np.random.default_rng(0)
    source = signal.lfilter([1], [1, -0.9], rng.standard_normal(60_000))
    response = 0.02 * rng.standard_normal((2, 8000)) * np.exp(-np.arange(8000) / 2000)
    response[:, :200], response[:, 200] = 0, (1, 0.6)
    recording = signal.fftconvolve(source[None], response)[:, 10_000:55_000]
    task = prepared(Task(Audio(recording, RATE), Audio(source[None], RATE), (0, 0)))
    data = correlate(task)
    early, _, noise = jax.jit(solve_room, static_argnums=(1, 2))(data, 3, 10)
    # Sound from before the recording's start, if ignored, would leave about 2 % unexplained.
    assert np.median(noise * data.samples / data.energy.mean(0)) < 1e-3
    assert task.latency == pytest.approx(200 - 10_000, abs=2)
    start = ARRIVAL_TAP - (round(task.latency) + 10_000)
    np.testing.assert_allclose(
        task.level * early.taps[:, start : start + 600], response[:, :600], rtol=0.015, atol=3e-3
    )


def test_a_reflection_louder_than_the_direct_sound_is_not_taken_for_it(simulated, listener):
    task = simulated[0]
    response = np.pad(task.truth.hrirs[0], ((0, 0), (300, 1000)))
    response[:, 450:706] += 2.5 * listener.nearest(np.array([0, 0, -1.0]))
    recording = add_noise(
        np.random.default_rng(0), signal.fftconvolve(task.source[None], response), 40
    )
    assert (
        scores(estimate(recording, task.source, RATE, task.direction).hrir, task.truth).lre_db < -12
    )


@pytest.mark.long
@pytest.mark.slow
def test_the_gaussian_prior_samples_and_another_rate(simulated, tmp_path):
    task = simulated[0]
    settings = Settings(sample_rate=48_000, fast=FastSettings(prior="gaussian", keep_samples=True))
    usual = estimate(*arrays(task))
    with unoptimised():
        result = estimate(*arrays(task), settings=settings)
    assert result.samples.shape == (16, *result.hrir.shape)
    assert 0 < result.samples.std(0).max() < 0.2 * np.abs(result.hrir).max()
    gains = [
        np.abs(signal.freqz(one.hrir[0], worN=[1e3, 3e3], fs=one.sample_rate)[1])
        for one in (result, usual)
    ]
    np.testing.assert_allclose(*gains, rtol=0.1)
    write_result(tmp_path / "a", *as_files("a", result))
    np.testing.assert_array_equal(read_sofa(tmp_path / "a/samples.sofa").hrirs, result.samples)


def test_the_reverberation_time_is_that_of_the_response(simulated):
    task, rng, seconds = simulated[0], np.random.default_rng(0), 0.3
    time = np.arange(RATE // 2) / RATE
    response = 0.1 * rng.standard_normal((2, len(time))) * 10 ** (-3 * time / seconds)
    response[:, :256] = task.truth.hrirs[0]
    source = rng.standard_normal(2 * RATE)
    result = estimate(signal.fftconvolve(source[None], response), source, RATE, task.direction)
    assert np.median(result.decay.times_s) == pytest.approx(seconds, rel=0.1)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda y, s: (y[0], s), "mono"),
        (lambda y, s: (y[[0, 0]], s), "from a mono input"),
        (lambda y, s: (0 * y, s), "recording: is silent"),
        (lambda y, s: (y * [[1], [0]], s), "right channel is silent"),
        (lambda y, s: (y, 0 * s), "source: is silent"),
        (lambda y, s: (np.where(y > 0.4, np.nan, y), s), "NaN"),
        (lambda y, s: (y[:, :900], s), "shorter"),
        (lambda y, s: (np.vstack([y, y]), s), "4 channels"),
        (lambda y, s: (y, np.random.default_rng(0).standard_normal(len(s))), "unrelated"),
    ],
)
def test_bad_arrays_are_refused_with_the_cause(simulated, spoil, cause):
    task = simulated[0]
    with pytest.raises(InputError, match=cause):
        estimate(*spoil(task.recording, task.source), RATE, task.direction)


def test_a_task_that_diverges_is_a_failure(simulated, prior):
    wild = replace(
        prior,
        parameters=jax.tree.map(lambda one: np.float32(1e30) * np.array(one), prior.parameters),
    )
    (outcome,) = estimate_batch([arrays(simulated[0])], prior=wild)
    assert isinstance(outcome, Failure)
    assert "diverged" in outcome.message
