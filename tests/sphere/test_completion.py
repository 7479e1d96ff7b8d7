"""Completing a sparse measurement, with heads kept apart from their laboratories."""

import numpy as np
import pytest
from helpers import RATE, sweep_of

from hrtf_jax import HrirSet, InputError, complete_hrtf
from hrtf_jax.dsp.alignment import align
from hrtf_jax.dsp.conventions import band, decibels
from hrtf_jax.dsp.directions import even_sphere, spherical_head_itd, to_vectors
from hrtf_jax.evaluation.metrics import directional_lsd_db
from hrtf_jax.io.listeners import load_listeners
from hrtf_jax.prior.population import load_population, mean_levels, save_population
from hrtf_jax.sphere.fitting import fit_population
from hrtf_jax.sphere.listener import minimum_phase_hrirs

SPHERE = even_sphere(150)


def head(rng, directions, colour_db=0.0, above_db=0.0):
    """Levels that rise towards the ear's own side by a slope of the listener's own."""
    side = directions[:, 1:2] * [1, -1]
    level_db = side[..., None] * rng.normal(6, 1) + np.zeros(128) + colour_db
    level_db += above_db * directions[:, 2, None, None]
    return HrirSet(minimum_phase_hrirs(level_db, spherical_head_itd(directions)), directions, RATE)


@pytest.fixture(scope="module")
def two_laboratories(tmp_path_factory):
    """The second is 10 dB brighter, tilts with the height, and measures only the upper half."""
    rng, bright = np.random.default_rng(0), np.linspace(0, 10, 128)
    first = [head(rng, SPHERE) for _ in range(6)]
    second = [head(rng, SPHERE[SPHERE[:, 2] > 0], bright, 2) for _ in range(6)]
    path = tmp_path_factory.mktemp("population") / "two.npz"
    save_population(path, fit_population([first, second], print))
    return load_population(path), bright


def test_a_laboratorys_colour_is_no_difference_between_its_listeners(two_laboratories):
    population, _ = two_laboratories
    spread = np.sqrt(np.sum(population.deviations_db**2, (0, 1)) / (4 * np.pi))
    assert spread.max() < 1  # The slopes give 1 / sqrt(3); pooled colours would give 5.


def test_what_a_laboratory_did_not_measure_comes_from_the_other(two_laboratories):
    population, bright = two_laboratories
    second = population._replace(mean_db=population.mean_db + population.laboratories_db[1])
    below = mean_levels(second, to_vectors([(0, -80), (180, -70)]))
    np.testing.assert_allclose(below - bright, 0.7, atol=1)  # Its tilt's mean counts as colour.


def test_completion_finds_the_laboratory(two_laboratories):
    population, bright = two_laboratories
    directions = to_vectors([(0, 0), (90, 0), (180, 0), (0, 85)])
    truth = head(np.random.default_rng(1), directions, bright, 2)
    completed = complete_hrtf(
        HrirSet(truth.hrirs[:3], directions[:3], RATE), directions, population=population
    )
    error = decibels(align(completed.hrirs).hrtf) - decibels(align(truth.hrirs).hrtf)
    assert np.abs(error[3][:, band(300, 18_000)]).mean() < 0.4  # Pooled, it would be 1 dB.


@pytest.mark.parametrize("rate", sweep_of([32_000, 48_000], 1))
def test_completion_keeps_the_measurements_their_level_and_their_rate(listener, rate):
    sparse = HrirSet(listener.hrirs[::5] * 0.03, listener.directions[::5], RATE)
    completed = complete_hrtf(sparse.resampled(rate))
    assert (completed.sample_rate, len(completed.directions)) == (rate, 2522)
    ours, theirs = align(completed.resampled(RATE).nearest(sparse.directions)), align(sparse.hrirs)
    assert np.abs(decibels(ours.hrtf / theirs.hrtf))[..., band(300, 13_000)].mean() < 0.3


@pytest.mark.slow
def test_completion_of_a_real_listener_beats_the_nearest_measurement(data):
    truth = next(iter(load_listeners(data / "sonicom", "validation", print).values()))
    sparse = HrirSet(truth.hrirs[::42], truth.directions[::42], RATE)
    ours, nearest = (
        directional_lsd_db(align(guess).hrtf, align(truth.hrirs).hrtf)
        for guess in (
            complete_hrtf(sparse, truth.directions).hrirs,
            sparse.nearest(truth.directions),
        )
    )
    assert ours < nearest - 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"directions": np.array([[30.0, 0, 1.5]])}, "unit vectors"),
        ({"hrirs": np.zeros((1, 2, 64))}, "silent"),
        ({"hrirs": np.ones((1, 64))}, "2, taps"),
        ({"hrirs": np.ones((2, 2, 64))}, "one direction for each"),
        ({"sample_rate": 48}, "in Hz"),
    ],
)
def test_a_bad_measurement_is_named(change, message):
    measured = HrirSet(np.ones((1, 2, 64)), np.eye(3)[:1], RATE)
    with pytest.raises(InputError, match=message):
        complete_hrtf(measured._replace(**change))
