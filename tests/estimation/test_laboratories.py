"""The equipment is recognised, or known to be unknown."""

import pytest
from helpers import RATE, arrays, codes, coverage
from scipy import signal

from hrtf_jax import FREQUENCIES_HZ, estimate_batch, load_prior
from hrtf_jax.dsp.alignment import align
from hrtf_jax.dsp.conventions import band, decibels
from hrtf_jax.evaluation.metrics import level_matched_distance_db
from hrtf_jax.io.listeners import LEVEL_BAND, load_listeners
from hrtf_jax.simulation.tasks import Conditions, find_clips, simulate_tasks


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hutubs", "sonicom", "ari", "listen"])
def test_a_listener_is_taken_for_their_own_laboratorys(data, name):
    listeners = load_listeners(data / name, "validation", print)
    clips = find_clips(data / "speech", print)
    tasks = [one for _, one in simulate_tasks(listeners, clips, Conditions(snr_db=30), 2)]
    results = estimate_batch(map(arrays, tasks))
    assert [one.laboratory for one in results] == [name] * 2


@pytest.mark.slow
def test_a_white_noise_prior_still_follows_another_laboratorys_listener(data):
    listeners = load_listeners(data / "sonicom", "validation", print)
    clips = find_clips(data / "speech", print)
    tasks = [one for _, one in simulate_tasks(listeners, clips, Conditions(snr_db=30), 6)]
    results = estimate_batch(map(arrays, tasks), prior=load_prior("paper"))
    for result, task in zip(results, tasks, strict=True):
        assert "implausible" not in codes(result)
        assert level_matched_distance_db(result.hrtf, align(task.truth.hrirs[0]).hrtf, 8_000) < 2


def test_coloured_equipment_is_unknown_and_keeps_the_level_convention(simulated):
    """An open ear canal's resonance, 12 dB high, with the gain at the convention's band kept."""
    numerator, denominator = signal.iirpeak(2_700, 1.5, fs=RATE)
    numerator = 3 * numerator + denominator
    colour = signal.freqz(numerator, denominator, FREQUENCIES_HZ, fs=RATE)[1]
    numerator /= 10 ** (decibels(colour)[LEVEL_BAND].mean() / 20)
    tasks = [
        task._replace(
            recording=signal.lfilter(numerator, denominator, task.recording),
            truth=task.truth._replace(
                hrirs=signal.lfilter(numerator, denominator, task.truth.hrirs)
            ),
        )
        for task in simulated[:2]
    ]
    for result, task in zip(estimate_batch(map(arrays, tasks)), tasks, strict=True):
        error = decibels(result.hrtf) - decibels(align(task.truth.hrirs[0]).hrtf)
        assert abs(error[:, band(300, 5_000)].mean()) < 2.5 * result.level_uncertainty_db < 2.5
        assert result.level_uncertainty_db <= result.uncertainty_db.min()
        assert coverage(result, task.truth) > 0.7
