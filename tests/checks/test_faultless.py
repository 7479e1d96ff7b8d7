"""The checks leave a faultless take alone."""

import numpy as np
import pytest
from helpers import arrays, cli, codes, rows, sweep_of

from benchmarks.false_alarms import judged
from benchmarks.faultless import draw_conditions, faultless_takes
from benchmarks.signals import measurement_signals
from hrtf_jax import Settings, estimate_batch
from hrtf_jax.simulation.synthetic import synthetic_voice
from hrtf_jax.simulation.tasks import simulate_task


@pytest.mark.parametrize("seeds", sweep_of([range(4), range(4, 16)], 0), ids=str)
def test_faultless_takes_are_left_alone(listener, seeds):
    tasks = []
    for seed in seeds:
        rng = np.random.default_rng([3, seed])
        sources = [synthetic_voice(rng, 2), *measurement_signals(rng).values()]
        tasks.append(simulate_task(rng, listener, sources[seed % 9], draw_conditions(rng)))
    assert [one.false for one in judged(tasks, Settings())] == [()] * len(tasks)


@pytest.mark.long
@pytest.mark.slow
def test_a_sample_of_the_benchmark_of_false_alarms(data):
    tasks = [one.task for one in faultless_takes(data, "validation", range(25))]
    assert [one.false for one in judged(tasks, Settings())] == [()] * len(tasks)


def test_takes_with_no_room_keep_their_level_difference(data, tmp_path):
    assert cli("infer", "--tasks", data / "dry", "--out", tmp_path) == 0
    results = rows(tmp_path / "results.csv").values()
    assert [row["findings"] for row in results] == [""] * 4
    assert max(float(row["ild_error_db"]) for row in results) < 0.5


@pytest.mark.slow
def test_a_machines_bass_ahead_of_a_click_is_no_broken_sweep(data):
    (take,) = faultless_takes(data, "test", range(1537, 1538))
    assert take.source == "one click"
    assert not codes(estimate_batch([arrays(take.task)])[0])
