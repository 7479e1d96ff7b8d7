"""Training the prior of one direction, and resuming it."""

import json
import shutil
import time
from dataclasses import replace

import jax
import numpy as np
import orbax.checkpoint as ocp
import pytest
from helpers import FIXTURES, ROOT, arrays, cli, start
from jax.sharding import Mesh
from scipy import signal

from hrtf_jax import InputError, estimate_batch, load_prior, train_prior, write_sofa
from hrtf_jax.dsp.alignment import align, delay_phasor
from hrtf_jax.io.settings import load_settings
from hrtf_jax.prior import training
from hrtf_jax.prior.dataset import to_examples, untrained_prior
from hrtf_jax.prior.gaussian import regions_of
from hrtf_jax.prior.modules import parameter_shapes
from hrtf_jax.prior.network import UNet
from hrtf_jax.prior.objective import group_loss
from hrtf_jax.prior.optimiser import init_training, training_step, validation_loss
from hrtf_jax.prior.realignment import realigned
from hrtf_jax.prior.settings import TrainingSettings

TINY = FIXTURES / "tiny-training.yaml"
PAPER = load_settings(TrainingSettings(), ROOT / "configs" / "train-paper.yaml")


def test_the_papers_network_has_about_752k_parameters():
    assert len(PAPER.network.stage_widths) == 7
    count = sum(np.prod(shape) for shape in parameter_shapes(UNet, PAPER.network).values())
    assert count == pytest.approx(752_000, rel=0.005)


@pytest.mark.long
@pytest.mark.slow
def test_the_papers_recipe_learns_and_two_devices_equal_one(listener):
    network = replace(
        PAPER.network, features=8, stage_widths=(8, 8), embedding=8, gaussian_regions=1
    )
    settings = replace(
        PAPER,
        network=network,
        batch_size=7,
        learning_rate=1e-2,
        final_learning_rate=1e-2,
        validation_examples=64,
    )
    examples = to_examples({"one": [listener]}, settings)
    prior, step = (
        untrained_prior(examples, ["one"], settings),
        jax.jit(training_step, static_argnums=(3, 4, 5)),
    )

    def loss_after(steps, devices):
        state, mesh = init_training(prior.parameters, settings), Mesh(np.array(devices), ("batch",))
        for _ in range(steps):
            state = jax.device_get(step(state, prior, examples, settings, mesh, group_loss)[0])
        return float(
            jax.jit(validation_loss, static_argnums=(2, 3))(
                replace(prior, parameters=state.ema), examples, settings, group_loss
            )
        )

    before, one, two = (
        loss_after(0, jax.devices()),
        loss_after(60, jax.devices()[:1]),
        loss_after(60, jax.devices()),
    )
    assert one < 0.9 * before
    assert two == pytest.approx(one, rel=1e-3)


@pytest.mark.slow
def test_laboratories_are_drawn_by_the_root_of_their_size_whatever_their_grids(listener):
    sparse = listener._replace(hrirs=listener.hrirs[:9], directions=listener.directions[:9])
    settings = TrainingSettings(realignments=0)
    examples = to_examples({"dense": [listener], "sparse": [sparse] * 9}, settings)
    rows = jax.vmap(lambda key: examples.draw(key, 4))(jax.random.split(jax.random.key(0), 4000))
    laboratory = np.asarray(examples.laboratory[rows])
    assert laboratory.mean() == pytest.approx(3 / 4, abs=0.02)
    regions = jax.vmap(regions_of, (0, None))(examples.directions, 32)[rows]
    assert (laboratory == laboratory[:, :1]).all() and (regions == regions[:, :1]).all()


def test_realignment_takes_the_scatter_out_of_the_delays(listener):
    hrtfs = np.tile(align(listener.hrirs).hrtf, (8, 1, 1))
    delays = np.random.default_rng(0).normal(0, 0.4, hrtfs.shape[:2])
    scattered = (hrtfs * delay_phasor(delays)).astype(np.complex64)
    mended = realigned(scattered, np.tile(listener.directions, (8, 1)), 3)
    left = -np.angle(mended / hrtfs)[..., 8] * 256 / (2 * np.pi * 8)
    assert np.median(left.reshape(8, -1).std(0)) < 0.05


@pytest.mark.long
@pytest.mark.slow
def test_two_laboratories_are_trained_and_told_apart(tmp_path, listener, simulated, capsys):
    rng, bright = np.random.default_rng(0), [1.0, -0.9, 0.5, 0.4]
    for name, colour in (("plain", [1.0]), ("bright", bright)):
        for number in range(3):
            hrirs = listener.hrirs + 0.003 * rng.standard_normal(listener.hrirs.shape)
            coloured = listener._replace(hrirs=signal.lfilter(colour, 1, hrirs))
            write_sofa(tmp_path / name / f"{number}.sofa", coloured, "")
    (tmp_path / "short.yaml").write_text(TINY.read_text().replace("steps: 300", "steps: 100"))
    options = "--config", tmp_path / "short.yaml", "--out", tmp_path / "run", "--data"
    assert cli("train", *options, tmp_path / "plain", tmp_path / "bright") == 0
    prior, task = load_prior(tmp_path / "run"), simulated[0]
    assert prior.laboratories == ("unknown", "plain", "bright")
    recordings = task.recording, signal.lfilter(bright, 1, task.recording)
    results = estimate_batch([(one, *arrays(task)[1:]) for one in recordings], prior=prior)
    assert [one.laboratory for one in results] == ["plain", "bright"]

    assert cli("train", *options, tmp_path / "plain", tmp_path / "plain") == 2
    assert "given twice" in capsys.readouterr().err
    assert cli("train", *options, tmp_path / "bright", tmp_path / "plain") == 2
    assert "differs in data" in capsys.readouterr().err


@pytest.mark.long
@pytest.mark.slow
def test_a_killed_run_resumes_and_ends_where_an_unbroken_one_does(
    tmp_path, listener, capsys, training_steps
):
    for number in range(3):
        write_sofa(
            tmp_path / "data" / f"{number}.sofa",
            listener._replace(hrirs=listener.hrirs * (1 + number / 9)),
            "",
        )
    (tmp_path / "data" / "1b.sofa").write_text("damaged")
    unbroken, killed = tmp_path / "unbroken", tmp_path / "killed"
    options = "train", "--data", tmp_path / "data", "--config", TINY, "--out"
    with pytest.warns(UserWarning, match="1b.sofa"):
        train_prior([tmp_path / "data"], unbroken, load_settings(TrainingSettings(), TINY))
    process = start(*options, killed)
    while not (killed / "checkpoints" / "100").exists() and process.poll() is None:
        time.sleep(0.005)
    process.kill()
    assert process.wait() == -9
    assert not (killed / "checkpoints" / "300").exists()
    saved = max(int(path.name) for path in (killed / "checkpoints").glob("[12]00"))
    assert cli(*options, killed) == 0
    assert training_steps == [*range(300), *range(saved, 300)]
    assert "1b.sofa" in capsys.readouterr().err
    ends = [
        (load_prior(run), ocp.StandardCheckpointer().restore(run / "checkpoints/300/default"))
        for run in (unbroken, killed)
    ]
    for first, second in zip(*map(jax.tree.leaves, ends), strict=True):
        np.testing.assert_array_equal(first, second)
    assert {"loss.png", "samples.png"} <= {path.name for path in killed.iterdir()}

    (tmp_path / "other.yaml").write_text(TINY.read_text() + "seed: 1\n")
    assert cli(*options[:3], "--config", tmp_path / "other.yaml", "--out", killed) == 2
    assert "differs in seed" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [("prior.json", '{"format_version": 7}', "format version 7"), ("network.npz", "", "damaged")],
)
def test_a_bad_prior_is_named(tmp_path, file, content, message):
    shutil.copytree(TINY.parent / "v1" / "run" / "prior", tmp_path / "prior")
    (tmp_path / "prior" / file).write_text(content)
    with pytest.raises(InputError, match=f"{file}.*{message}"):
        load_prior(tmp_path)


def test_a_pickled_array_is_not_loaded(tmp_path):
    shutil.copytree(TINY.parent / "v1" / "run" / "prior", tmp_path / "prior")
    names = np.load(tmp_path / "prior" / "network.npz").files
    np.savez(tmp_path / "prior" / "network.npz", **dict.fromkeys(names, np.array([{}], object)))
    with pytest.raises(InputError, match="allow_pickle"):
        load_prior(tmp_path)


@pytest.mark.slow
@pytest.mark.long
def test_the_prior_that_is_kept_is_the_best_and_not_the_last(tmp_path, monkeypatch):
    losses = iter([2.0, 1.0, 3.0])
    monkeypatch.setattr(training, "_validate", lambda *_: next(losses))
    train_prior(
        [TINY.parent / "v1" / "listeners"], tmp_path, load_settings(TrainingSettings(), TINY)
    )
    stored = json.loads((tmp_path / "prior" / "prior.json").read_text())
    assert (stored["step"], stored["validation_loss"]) == (200, 1.0)
