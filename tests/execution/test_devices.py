"""Few programs compile, and batches fit the devices."""

import re

import hypothesis
import jax
import numpy as np
import pytest
from helpers import (
    SHORT_PAPER,
    arrays,
    assert_alike,
    sweep_of,
)
from hypothesis import given, strategies as st

from hrtf_jax import Estimate, Settings, estimate_batch, programs
from hrtf_jax.dsp.padded import padded_size
from hrtf_jax.estimation.methods.aligned import bucket
from hrtf_jax.execution.devices import plan_batch, programs_of
from hrtf_jax.execution.solving import kernel_of
from hrtf_jax.programs import Program
from hrtf_jax.simulation.synthetic import synthetic_voice
from hrtf_jax.simulation.tasks import Conditions, simulate_task


def compiled_for(settings):
    """The very programs that runs on both devices have compiled."""
    steps = programs_of(kernel_of(settings.estimator()), plan_batch(1, 2, None).mesh)
    assert all(program._entries for program in steps)
    return [entry.compiled for program in steps for entry in program._entries.values()]


@pytest.mark.parametrize("settings", sweep_of([Settings(), SHORT_PAPER], 0))
def test_devices_exchange_nothing(settings, simulated):
    estimate_batch([arrays(simulated[0])] * 2, settings=settings)
    for compiled in compiled_for(settings):
        text = compiled.result().as_text()
        assert "num_partitions=2" in text
        assert not re.search("all-gather|all-reduce|all-to-all|collective-permute", text)


def test_mixed_lengths_compile_a_few_times_only(simulated):
    tasks = [
        (task.recording[:, :n], *arrays(task)[1:]) for task in simulated for n in (50_000, 66_000)
    ]
    estimate_batch(tasks[:2])
    compiled = compiled_for(Settings())
    estimate_batch(tasks)
    assert compiled_for(Settings()) == compiled
    lengths = np.arange(2 * 44_100, 8 * 44_100, 997)
    padded = np.array([bucket(length) for length in lengths])
    assert len(set(padded)) <= 7
    assert (padded >= lengths).all()


def test_a_recording_of_another_length_compiles_nothing(listener, monkeypatch):
    def tasks(*lengths_s):
        for seconds in lengths_s:
            rng = np.random.default_rng(0)
            voice = synthetic_voice(rng, seconds)
            yield arrays(simulate_task(rng, listener, voice, Conditions(snr_db=40)))

    estimate_batch(tasks(1.5))
    monkeypatch.setattr(Program, "_lower", lambda program, *_: pytest.fail(program._identity))
    assert all(isinstance(one, Estimate) for one in estimate_batch(tasks(1.1, 2.3, 3.4)))


@hypothesis.settings(derandomize=True, database=None, deadline=None)
@given(st.integers(1, 60_000_000))
def test_padding_is_at_most_double_and_adds_nothing_a_second_time(samples):
    size = padded_size(samples)
    assert samples <= size <= max(2 * samples, 196_608) and padded_size(size) == size


def test_little_work_runs_unoptimised_and_more_is_optimised(monkeypatch):
    levels, compile_ = [], jax.stages.Lowered.compile

    def spy(lowered, options=None):
        compiled = compile_(lowered, options)
        levels.append((options or {}).get("xla_backend_optimization_level"))
        return compiled

    monkeypatch.setattr(jax.stages.Lowered, "compile", spy)
    monkeypatch.setattr(programs, "_expected_s", 0.0)
    brief, lasting = (Program(lambda x: 2 * x, None, brief) for brief in (True, False))
    for seconds, compiled in ([3], [0, None]), ([0.5] * 6, []), ([2], [None]), ([600], []):
        programs.expect_work(seconds)
        assert [float(one(np.float32(2))) for one in (brief, lasting)] == [4, 4]
        assert levels == compiled
        levels.clear()


@pytest.mark.slow
def test_unoptimised_code_gives_the_same_estimate(simulated, monkeypatch):
    (optimised,) = estimate_batch([arrays(simulated[0])])
    monkeypatch.setattr(programs, "_expected_s", 0.0)
    (hasty,) = estimate_batch([arrays(simulated[0])])
    assert programs._expected_s == 2.5
    assert_alike(hasty.hrir, optimised.hrir)


def test_the_batch_follows_the_memory_unless_it_is_set():
    assert plan_batch(1, 100, None)[1] == 2
    assert plan_batch(10**15, 100, None)[1] == 1
    assert plan_batch(10**15, 100, 7)[1] == 8


def test_an_accelerators_batch_follows_its_own_memory(monkeypatch):
    def plan(free_gb, tasks=10_000):
        memory = {"bytes_limit": (free_gb + 1) * 10**9, "bytes_in_use": 10**9}
        monkeypatch.setattr(type(jax.devices()[0]), "memory_stats", lambda _: memory)
        mesh, size = plan_batch(10**8, tasks, None)
        return mesh.size, size

    assert [plan(free_gb) for free_gb in (0, 2, 80)] == [(2, 2), (2, 20), (2, 128)]
    assert [plan(80, tasks) for tasks in (1, 7)] == [(1, 1), (2, 8)]
