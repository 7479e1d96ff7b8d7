"""Batches: who shares one, and what happens when one does not fit."""

import jax
import numpy as np
import pytest
from helpers import arrays, assert_alike

from hrtf_jax import InputError, estimate_batch, map_tasks
from hrtf_jax.execution import dispatch

EXHAUSTED = "RESOURCE_EXHAUSTED: Out of memory while trying to allocate 17179869184 bytes."


@pytest.fixture
def memory_for(monkeypatch):
    """Stands in for devices that hold so many tasks. It gives the sizes of the batches tried."""

    def limit(tasks, message=EXHAUSTED):
        tried, run = [], dispatch.run_batch

        def within(kernel, plan, *rest):
            tried.append(plan.tasks)
            if plan.tasks > tasks:
                raise jax.errors.JaxRuntimeError(message)
            return run(kernel, plan, *rest)

        monkeypatch.setattr(dispatch, "run_batch", within)
        monkeypatch.setattr(dispatch, "start_compiling", lambda *_: None)  # Of one that is too big.
        return tried

    return limit


def scaled(factor, task):
    return {"value": factor * task, "device": jax.lax.axis_index("tasks")}


def test_results_come_back_in_order_from_every_device():
    results = map_tasks(scaled, np.float32(3), range(7), batch_size=4)
    assert results["value"].tolist() == [0, 3, 6, 9, 12, 15, 18]
    assert results["device"].tolist() == [0, 0, 1, 1, 0, 0, 1]


def test_two_functions_of_one_name_are_not_confused():
    functions = [lambda _, task, step=step: task + step for step in (1, 2)]
    assert [map_tasks(function, (), [0])[0] for function in functions] == [1, 2]


def test_each_task_may_have_a_random_key():
    keys = [jax.random.key(seed) for seed in range(3)]
    drawn = map_tasks(lambda _, key: jax.random.uniform(key), (), keys)
    assert drawn.tolist() == [jax.random.uniform(key) for key in keys]


@pytest.mark.parametrize(
    ("tasks", "size", "message"),
    [([], None, "no tasks"), ([[1], [1], [1, 2]], None, "Task 2 .* Pad"), ([[1]], 0, "1 or more")],
)
def test_tasks_that_cannot_be_batched_are_named(tasks, size, message):
    with pytest.raises(InputError, match=message):
        map_tasks(scaled, 1, map(np.array, tasks), size)


def test_a_batch_that_the_device_has_too_little_memory_for_is_halved(
    memory_for, monkeypatch, caplog
):
    report = {"bytes_limit": 2_010_000_000, "bytes_in_use": 0}
    monkeypatch.setattr(type(jax.devices()[0]), "memory_stats", lambda _: report)
    tried = memory_for(7)
    assert map_tasks(scaled, np.int32(1), range(23))["value"].tolist() == list(range(23))
    assert tried == [20, 10, 6, 6, 6, 6]
    assert "a batch of 20 ran out of memory" in caplog.text


def test_no_estimate_is_lost_when_its_batch_is_halved(simulated, memory_for):
    tasks = [arrays(task) for task in simulated]
    expected, tried = estimate_batch(tasks), memory_for(2)
    for result, other in zip(estimate_batch(tasks, batch_size=4), expected, strict=True):
        assert_alike(result.hrir, other.hrir)
    assert tried[:2] == [4, 2]


@pytest.mark.parametrize(
    ("message", "code", "sizes"),
    [
        (EXHAUSTED, "out_of_memory", {2, 1}),
        ("INTERNAL: the device fell over", "internal_error", {2}),
    ],
)
def test_halving_ends_at_one_task_and_is_only_for_memory(
    simulated, memory_for, message, code, sizes
):
    tried = memory_for(0, message)
    assert [one.code for one in estimate_batch(map(arrays, simulated))] == [code] * 3
    assert set(tried) == sizes
