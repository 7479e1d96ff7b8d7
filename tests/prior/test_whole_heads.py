"""The score prior over whole heads: its pure functions, its sets, its draws and its training."""

import shutil
from dataclasses import replace

import jax
import numpy as np
import pytest
from helpers import FIXTURES, RATE, cli, unoptimised

from hrtf_jax import (
    HEAD_DIRECTIONS,
    HeadBelief,
    HrirSet,
    InputError,
    align,
    complete_hrtf,
    denoise_head,
    draw_head,
    draw_hrtfs,
    head_noise,
    load_population,
    read_sofa,
    refine_head,
    to_vectors,
    write_sofa,
)
from hrtf_jax.dsp.alignment import correlation_itd_us, minimum_phase_hrirs
from hrtf_jax.dsp.conventions import FREQUENCIES_HZ, decibels
from hrtf_jax.dsp.directions import MIRROR, even_sphere, spherical_head_itd
from hrtf_jax.evaluation.metrics import LSD_BAND, directional_lsd_db, notch_depth_db
from hrtf_jax.io.listeners import load_listeners
from hrtf_jax.prior.heads.layout import from_cues, mirrored, stretched, to_cues
from hrtf_jax.prior.population import SHIPPED_POPULATION
from hrtf_jax.sphere import examples
from hrtf_jax.sphere.fitting import ears_of
from hrtf_jax.sphere.sparse import sparse_posterior


def some_of(listener, step):
    return HrirSet(listener.hrirs[::step], listener.directions[::step], RATE)


def notched(directions, hz, depth_db=20.0):
    """A head whose notch rises with the height."""
    centres = hz * (1 + 0.2 * directions[:, 2, None, None]) * np.ones((2, 1))
    level_db = -depth_db * np.exp(-0.5 * ((FREQUENCIES_HZ - centres) / 500) ** 2)
    return HrirSet(minimum_phase_hrirs(level_db, spherical_head_itd(directions)), directions, RATE)


@pytest.fixture(scope="module")
def shipped():
    return load_population()


@pytest.fixture(scope="module")
def gaussian(shipped, listener):
    return sparse_posterior(shipped, some_of(listener, 9), listener.directions).gaussian


@pytest.fixture(scope="module")
def people(data):
    """Of a laboratory that the prior knows, and of one that it does not."""
    known = list(load_listeners(data / "sonicom", "validation", print).values())[:2]
    return [*known, *load_listeners(data / "sadie", "validation", print).values()][:3]


def test_a_mirrored_head_is_what_the_mirrored_directions_give():
    def head(directions, ears):
        level_db = np.stack([directions @ [1, 2, 3], directions @ [4, 5, 6]], 1)[:, ears, None]
        return level_db + np.zeros(128), directions @ [7, 8, 9]

    level_db, itds = head(HEAD_DIRECTIONS * MIRROR, [1, 0])
    ours = from_cues(np.asarray(mirrored(to_cues(*head(HEAD_DIRECTIONS, [0, 1])))))
    np.testing.assert_allclose(ours[0], level_db, atol=1e-5)
    np.testing.assert_allclose(ours[1], -itds, atol=1e-5)


def test_a_larger_ear_has_its_notch_lower():
    level_db = decibels(align(notched(to_vectors([(0, 0)]), 8_000).hrirs).hrtf)
    larger_db, _ = from_cues(np.asarray(stretched(to_cues(level_db, np.zeros(1)), 0.1)))
    assert FREQUENCIES_HZ[larger_db[0, 0].argmin()] == pytest.approx(8_000 / 1.1, abs=100)


def test_the_depth_of_a_notch_is_measured():
    responses = notched(even_sphere(50), 8_000, 17)
    assert notch_depth_db(align(responses.hrirs).hrtf, responses.directions) == pytest.approx(
        17, abs=0.2
    )


@unoptimised()
@pytest.mark.slow
def test_the_passes_take_jit_and_vmap_and_treat_both_ears_alike(shipped, gaussian):
    reflected = HeadBelief(mirrored(gaussian.mean), np.abs(mirrored(gaussian.deviation)))
    prior = shipped.score_prior
    prior = replace(prior, mean=(prior.mean + mirrored(prior.mean)) / 2)
    both = jax.tree.map(lambda *leaves: np.stack(leaves), gaussian, reflected)
    means, deviations = jax.jit(jax.vmap(refine_head, (None, 0)))(prior, both)
    assert np.abs(means[0] - gaussian.mean).mean() > 0.2
    np.testing.assert_allclose(mirrored(means[1]), means[0], atol=0.01)
    np.testing.assert_allclose(np.abs(mirrored(deviations[1])), deviations[0], atol=0.01)


@pytest.mark.slow
@unoptimised()
def test_with_a_silent_network_the_denoiser_and_the_draws_are_the_gaussians(shipped, gaussian):
    silent = replace(
        shipped.score_prior, parameters=jax.tree.map(np.zeros_like, shipped.score_prior.parameters)
    )

    @jax.jit
    def passes(prior, key):
        noisy = gaussian.mean + 5 * gaussian.deviation
        return (
            denoise_head(prior, gaussian, noisy, 2.0),
            draw_head(prior, key, gaussian),
            head_noise(key),
        )

    denoised, drawn, noise = passes(silent, jax.random.key(0))
    np.testing.assert_allclose(denoised, gaussian.mean + gaussian.deviation, atol=1e-3)
    np.testing.assert_allclose(drawn, gaussian.mean + 1.15 * gaussian.deviation * noise, atol=1e-3)
    assert noise.std() == pytest.approx(1, abs=0.05)


@pytest.mark.slow
def test_real_heads_are_completed_better_than_by_the_gaussian_and_within_their_intervals(
    shipped, people
):
    for truth in people:
        grid, true = truth.directions, align(truth.hrirs).hrtf
        posterior = sparse_posterior(shipped, some_of(truth, len(grid) // 19), grid)
        ours, alone = posterior.expected(), posterior.there
        errors = [directional_lsd_db(10 ** (one.level_db / 20), true) for one in (ours, alone)]
        assert errors[0] < errors[1] - 0.03
        inside = np.abs(ours.level_db - decibels(true)) <= 1.645 * ours.deviation_db
        assert 0.85 < inside[..., LSD_BAND].mean() < 0.95


@pytest.mark.slow
def test_a_completed_set_has_the_itds_that_were_measured(people):
    sparse = some_of(people[0], 8)
    completed = complete_hrtf(sparse, sparse.directions)
    assert np.abs(correlation_itd_us(completed.hrirs) - correlation_itd_us(sparse.hrirs)).mean() < 5


@pytest.mark.slow
def test_draws_keep_the_measurements_and_the_depth_of_real_notches(people):
    truth = people[0]
    sparse, grid = some_of(truth, 100), truth.directions
    drawn = next(draw_hrtfs(1, sparse))
    real, mean, ours = (
        notch_depth_db(align(one.nearest(grid)).hrtf, grid)
        for one in (truth, complete_hrtf(sparse, grid), drawn)
    )
    assert abs(ours - real) < 0.4 * (real - mean)
    kept = decibels(align(drawn.nearest(sparse.directions)).hrtf / align(sparse.hrirs).hrtf)
    assert np.abs(kept[..., LSD_BAND]).mean() < 0.5


@pytest.mark.slow
@pytest.mark.long
def test_the_command_draws_other_listeners_and_the_same_ones_again(tmp_path, capsys):
    assert cli("draw", "--count", 2, "--out", tmp_path, "--seed", 3) == 0
    first, second = (read_sofa(tmp_path / f"draw_00{number}.sofa") for number in (1, 2))
    np.testing.assert_allclose(next(draw_hrtfs(1, seed=3)).hrirs, first.hrirs, atol=1e-4)
    assert 3 < directional_lsd_db(*(align(one.hrirs[::9]).hrtf for one in (first, second))) < 8
    assert 550 < correlation_itd_us(first.nearest(to_vectors((90, 0)))) < 850
    assert cli("draw", "--out", tmp_path) == 0
    (tmp_path / "draw_001.sofa").write_text("mine")
    assert cli("draw", "--out", tmp_path) == 2
    assert "not written by hrtf_jax" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 4}, "format version 4.*Upgrade"),
        ({"format_version": [3, 3]}, "format version"),
        ({"head_mean": np.zeros((3, 3))}, "weights of its score prior are damaged"),
        ({"weights/exchange.bias": None}, "weights of its score prior are damaged"),
        (
            {"weights/local_leave.bias": np.full(2, np.nan)},
            "weights of its score prior are damaged",
        ),
        ({"settings/local_width": -1}, "'local_width' is -1"),
        ({"settings/local_width": None}, "damaged"),
    ],
)
def test_damaged_or_newer_weights_are_named(tmp_path, change, message):
    with np.load(SHIPPED_POPULATION) as stored:
        arrays = {name: one for name, one in (dict(stored) | change).items() if one is not None}
    np.savez(tmp_path / "mine.npz", **arrays)
    with pytest.raises(InputError, match=f"mine.npz.*{message}"):
        load_population(tmp_path / "mine.npz")


def test_a_copy_of_the_shipped_model_passes_the_checks_and_is_small(tmp_path):
    prior = load_population(shutil.copy(SHIPPED_POPULATION, tmp_path)).score_prior
    assert sum(one.nbytes for one in jax.tree.leaves(prior)) < 5e6


def test_no_example_is_completed_by_a_gaussian_that_holds_its_listener(monkeypatch):
    listeners = [notched(even_sphere(120), hz) for hz in (6_000, 8_000, 10_000)]
    notches = []

    def spy(population, *rest):
        centre_db = examples.at_ears(population.mean_db, to_vectors([(0, 0)]))[0, 0]
        notches.append((centre_db[[35, 46, 58]] < -4).tolist())
        return examples.gaussian_prior(population, HEAD_DIRECTIONS), []

    monkeypatch.setattr(examples, "gaussian_posterior", spy)
    monkeypatch.setattr(examples, "usable_cores", lambda: 1)
    monkeypatch.setattr(examples, "_KINDS", {examples.measuring.anechoic: 1.0})
    examples.head_examples([ears_of(listeners)], [listeners], 3, 0, held_out=False)
    assert notches == (~np.eye(3, dtype=bool)).tolist()


@pytest.mark.long
@pytest.mark.slow
def test_a_model_is_trained_on_any_folder_and_not_twice(tmp_path, training_steps, capsys):
    for number, hz in enumerate(range(7_900, 8_150, 50)):
        write_sofa(tmp_path / "ours" / f"{number}.sofa", notched(even_sphere(120), hz), "")
    run, data = tmp_path / "run", ("--data", tmp_path / "ours")
    command = (
        "train",
        "--whole-heads",
        *data,
        "--config",
        FIXTURES / "tiny-heads.yaml",
        "--out",
        run,
    )
    assert cli(*command) == 0 and cli(*command) == 0
    assert training_steps == list(range(60))
    truth, population = notched(even_sphere(120), 8_000), load_population(run)
    posterior = sparse_posterior(population, some_of(truth, 60), truth.directions)
    ours, alone = posterior.expected(), posterior.there
    errors = [
        directional_lsd_db(10 ** (one.level_db / 20), align(truth.hrirs).hrtf)
        for one in (ours, alone)
    ]
    assert errors[0] < errors[1] + 0.1
    # Training varies their size more than the Gaussian has seen, which is quickly learnt.
    assert ours.deviation_db.max() > 1.1 * alone.deviation_db.max()
    assert cli("train", *data, "--out", run) == 2
    assert "holds a run that differs" in capsys.readouterr().err
