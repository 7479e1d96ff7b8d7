"""A seated head's movement is followed, undone and reported."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    RATE,
    SHORT_PAPER,
    arrays,
    cli,
    codes,
    coverage,
    rows,
    scores,
    sweep_of,
)
from scipy import interpolate, linalg, signal

from hrtf_jax import Settings, estimate, estimate_batch, personalize_hrtf
from hrtf_jax.estimation.delay.segments import SEGMENT_RATE
from hrtf_jax.estimation.delay.tracker import _smoothed
from hrtf_jax.estimation.methods.fast import solve
from hrtf_jax.estimation.sway import advanced
from hrtf_jax.evaluation.metrics import Scores
from hrtf_jax.execution.records import read_outcome
from hrtf_jax.simulation.synthetic import synthetic_voice
from hrtf_jax.simulation.tasks import Conditions, simulate_task, write_task

MM = 343_000 / RATE  # Per sample.


def seated(listener, seed, sway_mm, seconds=6):
    rng = np.random.default_rng(seed)
    conditions = Conditions("living-room", snr_db=40, sway_mm=sway_mm)
    return simulate_task(rng, listener, synthetic_voice(rng, seconds), conditions)


def mean_scores(tasks, settings=None):
    pairs = zip(estimate_batch(map(arrays, tasks), settings=settings), tasks, strict=True)
    return Scores(*np.mean([scores(one.hrir, task.truth) for one, task in pairs], 0))


def mean_lre(tasks, settings=None):
    return mean_scores(tasks, settings).lre_band_db


@pytest.fixture(scope="module")
def still(listener):
    return [seated(listener, seed, 0) for seed in range(4)]


@pytest.fixture(scope="module")
def swaying(listener):
    return [seated(listener, seed, 5) for seed in range(4)]


def test_a_changing_delay_is_undone_as_the_closed_form_says():
    time, knots = np.arange(40_000.0), np.linspace(0, 40_000, 200)
    delays = np.stack([2 * np.sin(knots / 20_000), -20 + knots / 20_000])
    tones = np.tile(np.sin(1.9 * time), (2, 1)).astype(np.float32)
    expected = np.stack([np.sin(1.9 * (time + np.interp(time, knots, one))) for one in delays])
    # Hann frames blend their phases within 0.105 of a step from linear, and a step is 0.049 here.
    np.testing.assert_allclose(
        advanced(tones, knots, delays)[:, 300:-300], expected[:, 300:-300], atol=0.11 * 0.049
    )


@pytest.mark.parametrize("seed", sweep_of(range(3), 0))
def test_each_ears_delay_is_followed_on_the_recordings_clock(listener, seed):
    task, rng = seated(listener, seed, 0), np.random.default_rng(seed)
    early = np.pad(task.recording, ((0, 0), (RATE, 0)))
    time = np.arange(early.shape[-1])
    head, turn = np.sin(rng.uniform(1.5, 2.5, (2, 1)) * time / RATE + rng.uniform(0, 6, (2, 1)))
    delays = np.stack([0.8 * head + 0.3 * turn, 0.8 * head - 0.3 * turn])
    fine = signal.resample_poly(early, 4, 1, axis=-1)
    moved = [
        interpolate.CubicSpline(np.arange(len(ear)) / 4, ear)(time - delay)
        for ear, delay in zip(fine, delays, strict=True)
    ]
    result = estimate(np.stack(moved), task.source, RATE, task.direction)
    true = MM * delays[:, np.rint(result.sway.times_s * RATE).astype(int)]
    assert (result.sway.distances_mm - true).std(-1).max() < 1
    assert result.sway_mm == pytest.approx(true.mean(0).std(), rel=0.1)
    assert (result.drift_ppm, result.warnings) == (0, ())


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fast", "deconvolution"])
def test_tracking_wins_back_most_of_what_sway_costs(swaying, still, method):
    at_rest, tracked, untracked = (
        mean_scores(tasks, Settings(method, track_sway=on)).lmd_band_db
        for tasks, on in ((still, False), (swaying, True), (swaying, False))
    )
    assert tracked - at_rest < 0.4 * (untracked - at_rest)


@pytest.mark.long
@pytest.mark.slow
def test_undoing_sway_helps_the_papers_method(listener):
    tasks = [seated(listener, seed, 6, seconds=1.5) for seed in range(4)]
    assert (
        mean_lre(tasks, SHORT_PAPER) < mean_lre(tasks, replace(SHORT_PAPER, track_sway=False)) - 1
    )


@pytest.mark.slow
def test_weighting_by_the_moving_reverberation_helps(swaying, monkeypatch):
    weighted = mean_lre(swaying)
    monkeypatch.setattr(solve, "reweighted", lambda task: solve.NO_EARLY)
    assert weighted < mean_lre(swaying) - 0.5


@pytest.mark.slow
def test_sway_shows_in_the_intervals_and_draws_no_warning(listener, swaying, still):
    """In eight rooms, since the median of four hangs on one of them."""
    swaying = swaying + [seated(listener, seed, 5) for seed in range(4, 8)]
    still = still + [seated(listener, seed, 0) for seed in range(4, 8)]
    results = estimate_batch(map(arrays, swaying))
    at_rest = estimate_batch(map(arrays, still))
    assert (
        np.mean([coverage(one, task.truth) for one, task in zip(results, swaying, strict=True)])
        > 0.85
    )
    moving_db, still_db = (
        np.median([one.uncertainty_db[:, 50:100] for one in some]) for some in (results, at_rest)
    )
    assert moving_db > 1.3 * still_db
    assert [one.warnings for one in results] == [()] * 8


def test_a_still_head_is_left_as_it_is(simulated, solver_inputs):
    tracked, untracked = (
        estimate_batch(map(arrays, simulated), settings=Settings(track_sway=on))
        for on in (True, False)
    )
    assert [one.sway_mm for one in tracked + untracked] == [0] * 3 + [None] * 3
    assert solver_inputs[:3] == solver_inputs[3:]


def test_sway_is_found_at_a_low_rate(swaying):
    task = swaying[0]
    recording, source = (signal.resample_poly(x, 160, 441, axis=-1) for x in arrays(task)[:2])
    result = estimate(recording, source, 16_000, task.direction)
    assert result.sway_mm == pytest.approx(5, abs=1.5)
    assert codes(result) == ["narrow_band"]


@pytest.mark.slow
def test_too_much_movement_draws_a_warning_and_is_left_out_of_a_set(listener, swaying):
    fidget, calm = estimate_batch([arrays(seated(listener, 0, 25)), arrays(swaying[1])])
    assert "head_moved" in codes(fidget)
    only_that = replace(fidget, warnings=fidget.warnings[codes(fidget).index("head_moved") :][:1])
    assert list(personalize_hrtf({"fidget": only_that, "calm": calm}).used) == ["calm"]


def test_sway_is_stored_tabled_and_plotted(swaying, tmp_path):
    write_task(tmp_path / "a", swaying[0])
    out = tmp_path / "out"
    assert cli("infer", "--tasks", tmp_path / "a", "--out", out) == 0
    record = json.loads((out / "a" / "result.json").read_text())
    assert record["sway_mm"] == pytest.approx(estimate(*arrays(swaying[0])).sway_mm, rel=0.01)
    assert record["sway_mm"] > 0
    assert read_outcome(out / "a").sway_mm == pytest.approx(record["sway_mm"], abs=1e-3)
    assert float(rows(out / "results.csv")["a"]["sway_mm"]) == pytest.approx(
        record["sway_mm"], abs=1e-3
    )
    assert '"sway":[[' in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_sway_from_another_simulator(data, tmp_path):
    assert cli("infer", "--tasks", data / "swaying", "--out", tmp_path) == 0
    table = rows(tmp_path / "results.csv")

    def mean(column, size):
        return np.mean([float(row[column]) for name, row in table.items() if size in name])

    assert mean("lre_band_db", "3mm") < -18
    assert mean("lmd_band_db", "3mm") < 1.25
    assert mean("coverage", "3mm") > 0.85
    assert mean("lre_band_db", "6mm") < -17
    assert mean("lmd_band_db", "6mm") < 1.3
    assert not any(row["findings"] for row in table.values())


def test_the_smoothers_conjugate_gradients_reach_the_dense_solution():
    """With pauses, and a precision that spans three decades, as speech gives."""
    rng, count, deviations = np.random.default_rng(0), 144, np.array([0.6, 0.2])
    precision = 10 ** rng.uniform(-1, 2, (2, count)) * (np.arange(count) % 48 < 30)
    information = precision * rng.standard_normal((2, count))
    shape = np.fft.irfft(1 / (1 + (np.fft.rfftfreq(count, 1 / SEGMENT_RATE) / 0.25) ** 4))
    mixing = np.array([[1, -1], [1, 1]]) * deviations
    prior = np.kron(mixing @ mixing.T, linalg.circulant(shape / shape[0]))
    dense = np.linalg.solve(
        np.eye(2 * count) + prior * precision.ravel(), prior @ information.ravel()
    )
    found = _smoothed(information, precision, deviations)
    np.testing.assert_allclose(np.ravel(found), dense, atol=0.01)
