"""The estimators as pure functions of two waveforms, and the trials that are built around them."""

import jax
import numpy as np
import pytest
from helpers import SHORT_PAPER, arrays, scores, unoptimised
from scipy import signal

import hrtf_jax
from hrtf_jax import InputError, fit_signals, map_tasks, score_fit, simulate_recording, to_hrir
from hrtf_jax.dsp.filtering import excerpt

SIZE, KEY = 90_000, jax.random.key(0)


def fast(prior, task):
    fit = fit_signals(prior, KEY, *task[:3])
    return fit, score_fit(fit, task[3])


@unoptimised()
def fitted(prior, tasks):
    return map_tasks(fast, prior, tasks)


def padded(task, recording=None, source=None):
    signals = (
        excerpt(given if changed is None else changed, 0, SIZE).astype(np.float32)
        for given, changed in ((task.recording, recording), (task.source, source))
    )
    return *signals, task.truth.directions[0], task.truth.hrirs[0]


def later(samples, by):
    return np.pad(samples, [(0, 0)] * (samples.ndim - 1) + [(by, 0)])


@pytest.mark.slow
def test_it_agrees_with_the_command_and_scores_as_evaluation_does(prior, simulated):
    fits, errors = fitted(prior, map(padded, simulated))
    estimates = hrtf_jax.estimate_batch(map(arrays, simulated))
    hrirs = to_hrir(fits.hrtf, np.diff(fits.onset)[:, 0])
    for number, (task, estimate) in enumerate(zip(simulated, estimates, strict=True)):
        on_host = scores(hrirs[number], task.truth)
        assert [one[number] for one in errors] == pytest.approx(on_host, abs=0.02)
        assert on_host.lmd_db == pytest.approx(scores(estimate.hrir, task.truth).lmd_db, abs=0.1)
        assert fits.gain[number] == pytest.approx(estimate.gain, rel=0.02)


@pytest.mark.slow
def test_neither_padding_nor_latency_nor_level_matters(prior, simulated):
    task = simulated[0]
    variants = [
        padded(task),
        padded(task, recording=later(task.recording, 20_000)),
        padded(task, source=later(task.source, 20_000)),
        padded(task, 1e-6 * task.recording, 3e4 * task.source),
        padded(task, 0 * task.recording),
    ]
    fits, errors = fitted(prior, variants)
    assert errors.lmd_db[:4] == pytest.approx(errors.lmd_db[0], abs=0.1)
    assert fits.gain[:4] * [1, 1, 1, 3e10] == pytest.approx(fits.gain[0], rel=0.02)
    assert np.isnan(fits.hrtf[4]).all()


@pytest.mark.slow
def test_padding_is_not_taken_for_a_room_that_fell_silent(prior, simulated):
    """The source plays on after the recording has stopped, in one pair only."""
    task = simulated[1]
    short = task.recording[:, :40_000]
    _, errors = fitted(prior, [padded(task, short), padded(task, short, task.source[:40_000])])
    assert errors.lmd_db[0] == pytest.approx(errors.lmd_db[1], abs=0.1)
    assert errors.lre_band_db.max() < -10


@pytest.mark.long
@pytest.mark.slow
def test_the_papers_method_has_the_same_entry(prior, simulated):
    task = simulated[0]
    estimate = hrtf_jax.estimate(*arrays(task), settings=SHORT_PAPER, prior=prior)
    fit = jax.jit(fit_signals, static_argnums=5)(prior, KEY, *padded(task)[:3], SHORT_PAPER.paper)
    assert fit.residual == pytest.approx(10 ** (estimate.residual_db / 10), rel=0.05)
    pure = scores(to_hrir(fit.hrtf, fit.onset[1] - fit.onset[0]), task.truth)
    assert pure.lmd_db == pytest.approx(scores(estimate.hrir, task.truth).lmd_db, abs=0.1)


@pytest.mark.parametrize(
    ("shapes", "settings", "message"),
    [
        (((SIZE, 2), (SIZE,), (3,)), (), "Give \\(2, samples\\)"),
        (((2, SIZE), (SIZE,), (2,)), (), "Give \\(2, samples\\)"),
        (((2, 9_000), (SIZE,), (3,)), (), "shorter than"),
        (((2, SIZE), (SIZE,), (3,)), (hrtf_jax.Settings(),), "those of one method"),
    ],
)
def test_bad_arguments_are_named(prior, shapes, settings, message):
    with pytest.raises(InputError, match=message):
        fit_signals(prior, KEY, *map(np.ones, shapes), *settings)


def test_a_simulated_recording_is_scipys_convolution_at_the_stated_snr(listener):
    room = hrtf_jax.draw_room_response(listener, 3)
    source = excerpt(np.random.default_rng(0).standard_normal(30_000), 0, 50_000)
    clean, noisy = jax.jit(jax.vmap(simulate_recording, (None, None, None, 0)))(
        KEY, source, room.brir, np.array([np.inf, 20])
    )
    expected = signal.fftconvolve(source[None], room.brir)[:, :30_000]
    np.testing.assert_allclose(clean[:, :30_000], expected, atol=1e-5 * np.abs(expected).max())
    assert np.std((noisy - clean)[:, :30_000]) / expected.std() == pytest.approx(0.1, rel=0.02)
    assert not noisy[:, 30_000:].any()
    np.testing.assert_allclose(room.hrir, listener.nearest(room.direction), atol=1e-6)
