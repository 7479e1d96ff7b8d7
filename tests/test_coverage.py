"""The 90 % intervals hold the truth about that often: neither much less, nor always."""

import numpy as np
import pytest
from helpers import arrays, cli, coverage, rows

from hrtf_jax import estimate_batch
from hrtf_jax.dsp.alignment import Aligned
from hrtf_jax.evaluation.scoring import Scored
from hrtf_jax.simulation.synthetic import synthetic_voice
from hrtf_jax.simulation.tasks import Conditions, simulate_task


@pytest.mark.parametrize(("stated", "share"), [(1, 0.9), (0.5, 0.589), (2, 0.999)])
def test_the_reported_coverage_is_that_of_normal_errors(stated, share):
    rng, onset = np.random.default_rng(0), np.zeros(2)
    deviation_db, truth = rng.uniform(0.1, 5, (2, 128)), Aligned(np.ones((2, 128), complex), onset)
    estimates = (Aligned(10 ** (rng.normal(0, deviation_db) / 20), onset) for _ in range(100))
    record = {"uncertainty_db": (stated * deviation_db).tolist()}
    found = [Scored(record, (), None, one).against(truth).coverage for one in estimates]
    assert np.mean(found) == pytest.approx(share, abs=0.01)


@pytest.mark.parametrize("snr_db", [40, 20, 10])
def test_the_intervals_hold_at_any_noise(listener, snr_db):
    rngs = map(np.random.default_rng, range(16))
    conditions = Conditions(snr_db=snr_db)
    tasks = [simulate_task(rng, listener, synthetic_voice(rng, 2), conditions) for rng in rngs]
    pairs = zip(estimate_batch(map(arrays, tasks)), tasks, strict=True)
    assert 0.85 < np.mean([coverage(result, task.truth) for result, task in pairs]) < 0.95


def test_the_intervals_hold_for_measured_listeners_of_another_simulator(data, tmp_path):
    assert cli("infer", "--tasks", data / "tasks", "--out", tmp_path) == 0
    table = rows(tmp_path / "results.csv").values()
    assert 0.85 < np.mean([float(row["coverage"]) for row in table]) < 0.95
