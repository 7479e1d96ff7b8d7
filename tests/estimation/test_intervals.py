"""The 90 % intervals hold the truth about that often: neither much less, nor always."""

import numpy as np
import pytest
from helpers import arrays, cli, coverage, rows, sweep_of

from hrtf_jax import estimate_batch
from hrtf_jax.simulation.synthetic import synthetic_voice
from hrtf_jax.simulation.tasks import Conditions, simulate_task


@pytest.mark.parametrize("snr_db", sweep_of([40, 20, 10], 1))
def test_the_intervals_hold_at_any_noise(listener, snr_db):
    rngs = map(np.random.default_rng, range(16))
    conditions = Conditions(snr_db=snr_db)
    tasks = [simulate_task(rng, listener, synthetic_voice(rng, 2), conditions) for rng in rngs]
    pairs = zip(estimate_batch(map(arrays, tasks)), tasks, strict=True)
    assert 0.85 < np.mean([coverage(result, task.truth) for result, task in pairs]) < 0.95


@pytest.mark.slow
def test_the_intervals_hold_for_measured_listeners_of_another_simulator(data, tmp_path):
    assert cli("infer", "--tasks", data / "tasks", "--out", tmp_path) == 0
    table = rows(tmp_path / "results.csv").values()
    assert 0.85 < np.mean([float(row["coverage"]) for row in table]) < 0.95
