"""Long signals in blocks and in little memory."""

import tracemalloc

import numpy as np
import pytest
from helpers import prepared
from scipy import signal

import hrtf_jax
from hrtf_jax import Audio, Settings, Task
from hrtf_jax.checks.examination import checked_task
from hrtf_jax.estimation.delay.drift import is_steady
from hrtf_jax.estimation.delay.segments import WIDE, segments_of
from hrtf_jax.estimation.response.division import DivisionSettings, deconvolve
from hrtf_jax.estimation.response.subbands import correlate
from hrtf_jax.execution import batching
from hrtf_jax.execution.pipeline import Reader
from hrtf_jax.prior.models import chosen_models


def echoing(seconds):
    rng = np.random.default_rng(0)
    source = rng.standard_normal(seconds * 44_100, np.float32)
    room = rng.standard_normal((2, 3_000), np.float32) * np.geomspace(0.05, 1e-4, 3_000)
    room[:, 0] = 1, 0.8
    recording = signal.oaconvolve(source[None], room.astype(np.float32), axes=-1)[:, : len(source)]
    return Task(Audio(recording, 44_100), Audio(source[None], 44_100), hrtf_jax.Direction(0))


@pytest.mark.long
@pytest.mark.slow
def test_a_long_task_is_prepared_in_a_few_copies_of_itself():
    task = echoing(240)
    tracemalloc.start()
    ((_, result),) = batching.estimate_stream(
        [Reader(lambda: task, lambda: 240)], chosen_models(), Settings()
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert isinstance(result, hrtf_jax.Estimate) and peak < 3.5 * 3 * task.source.samples.nbytes


@pytest.mark.slow
@pytest.mark.parametrize("missed", [0, 50_000])
def test_a_long_task_from_files_is_prepared_in_its_own_memory(missed):
    task = echoing(130)
    task = task._replace(recording=Audio(task.recording.samples[:, missed:], 44_100))
    copied = prepared(task)
    reused, _, _ = checked_task(task, chosen_models(), repair=True, overwrite=True)
    assert np.shares_memory(reused.recording, task.recording.samples)
    assert np.shares_memory(reused.source, task.source.samples)
    assert len(reused.source) > 0.99 * len(copied.source)
    one, other = (each.level * deconvolve(each, DivisionSettings()) for each in (reused, copied))
    np.testing.assert_allclose(one, other, atol=2e-3 * np.abs(other).max())


def test_a_callers_samples_are_never_overwritten(simulated):
    signals = [np.ascontiguousarray(one, np.float32) for one in simulated[0][:2]]
    before = [one.copy() for one in signals]
    hrtf_jax.estimate(*signals, 44_100, simulated[0].direction)
    assert all(map(np.array_equal, signals, before))


def test_correlations_over_blocks_are_the_normal_equations_of_the_whole():
    """With the recording a delayed source, Aᴴy is a column of AᴴA, whatever the blocks' seams."""
    task = prepared(echoing(9))
    delayed = np.pad(task.source, (96 * 20, 0))[: len(task.source)]
    data = correlate(task._replace(recording=np.stack([delayed, delayed])))
    lag, tail = 60, data.edges[1][:, ::-1]
    for other in (0, 60, 1_000):
        toeplitz = data.auto[:, other - lag] if other >= lag else data.auto[:, lag - other].conj()
        rows = min(lag, other)
        past_the_end = np.vecdot(tail[:, other - rows : other], tail[:, lag - rows : lag])
        missed = np.abs(data.cross[0, :, other] - (toeplitz - past_the_end))
        assert (missed < 1e-4 * data.auto[:, 0].real).all()


@pytest.mark.parametrize("lost", [0, 3, -4, 200, 20_000])
def test_only_an_unbroken_recording_of_the_source_passes_for_steady(lost):
    recording, (source,) = (audio.samples for audio in echoing(3)[:2])
    broken = np.hstack([recording[:, :70_000], recording[:, 70_000 + lost :]])
    assert is_steady(segments_of(broken, source, 0, WIDE)) == (lost == 0)
    assert not is_steady(segments_of(broken, source[::-1], 0, WIDE))
