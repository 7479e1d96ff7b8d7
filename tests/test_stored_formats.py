"""Files as releases 0.1.0 (v1) to 0.4.0 (v4) wrote them. All must keep opening."""

import json
import shutil

import jax
import numpy as np
import orbax.checkpoint as ocp
import pytest
from flax import nnx
from helpers import FIXTURES, cli, codes, rows, unoptimised

from hrtf_jax import (
    Colour,
    HeadBelief,
    InputError,
    Turn,
    complete_hrtf,
    denoise,
    draw_hrtfs,
    load_prior,
    personalize_hrtf,
    read_equaliser,
    read_sofa,
    refine_head,
)
from hrtf_jax.dsp.alignment import align
from hrtf_jax.evaluation.metrics import directional_lsd_db
from hrtf_jax.execution.records import read_outcome
from hrtf_jax.io.task_json import read_description
from hrtf_jax.io.tasks import find_tasks
from hrtf_jax.prior.population import load_population

V1, V2, V3, V4 = (FIXTURES / name for name in ("v1", "v2", "v3", "v4"))


def test_a_task(tmp_path):
    assert cli("infer", "--tasks", V1 / "tasks", "--out", tmp_path) == 0
    assert float(rows(tmp_path / "results.csv")["short"]["lre_db"]) < -10


def test_an_imported_response():
    response, source, direction, *_ = find_tasks(V4 / "tasks")[0].read()
    assert response.samples.shape == (2, 8_000) and source is None
    assert (direction.azimuth_deg, direction.tolerance_deg) == (30, 20)


def test_a_result():
    result = read_outcome(V1 / "results" / "short")
    assert (result.hrir.shape, result.uncertainty_db.shape, result.decay.times_s.shape) == (
        (2, 256),
        (2, 128),
        (25,),
    )
    assert result.itd_us == pytest.approx(-271.271, abs=0.01)


def test_a_newer_result_is_not_overwritten(tmp_path, capsys):
    (tmp_path / "short").mkdir()
    (tmp_path / "short" / "result.json").write_text('{"format_version": 99}')
    assert cli("infer", "--tasks", V1 / "tasks", "--out", tmp_path) == 2
    assert "format version 99" in capsys.readouterr().err
    assert (tmp_path / "short" / "result.json").read_text() == '{"format_version": 99}'


def test_results_with_findings_sway_and_a_turn():
    still, turn, failed = (
        read_outcome(V2 / "results" / name) for name in ("still", "turn", "failed")
    )
    assert [codes(one) for one in (still, turn, failed)] == [
        ["inverted_microphone"],
        ["incomplete_turn"],
        ["not_two_ears"],
    ]
    assert (still.sway_mm, still.laboratory) == (pytest.approx(4.07, abs=0.01), "hutubs")
    assert turn.turn == read_description(V2 / "turn.json").direction == Turn(0, 0, "left")
    assert turn.level_db.shape == turn.uncertainty_db.shape == (9, 2, 128)
    assert np.ptp(turn.track.azimuth_deg) == pytest.approx(79.5, abs=0.1)
    assert list(personalize_hrtf({"still": still, "turn": turn}).used) == ["still", "turn"]


def test_a_turn_with_the_heads_pitch():
    turn = read_outcome(V3 / "results" / "turn")
    assert (turn.pitch_deg, turn.level_db.shape) == (pytest.approx(3.38, abs=0.01), (36, 2, 128))
    stored = read_sofa(V3 / "results" / "turn" / "hrtf.sofa")
    np.testing.assert_allclose(turn.directions, stored.directions, atol=1e-4)


def test_the_notes_on_the_microphones(tmp_path, capsys):
    assert read_equaliser(V2 / "equaliser.wav").colour == Colour("kept", 0.66)
    sound = "--input", V1 / "tasks/short/source.flac", "--out", tmp_path / "out.wav"
    given = "--sofa", V2 / "calibrated.sofa", "--equaliser", V2 / "equaliser.wav"
    assert cli("render", *given, *sound) == 2
    assert "was divided out of the set" in capsys.readouterr().err


class Linear(nnx.Module):
    def __init__(self, settings, rngs):
        self.layer = nnx.Linear(*settings.channels, rngs=rngs)

    def __call__(self, x, direction, noise_level):
        return self.layer(x)


@unoptimised()
@pytest.mark.parametrize(
    ("folder", "architecture", "size"),
    [(V1 / "run", None, 0.52745), (V2 / "run", None, 0.41104), (V4 / "prior", Linear, 0.51395)],
    ids=["v1", "v2", "v4"],
)
def test_a_prior(folder, architecture, size):
    prior = load_prior(folder, architecture)
    denoised = jax.jit(denoise)(prior, np.ones((2, 256), np.float32), 1.0, np.eye(3)[0])
    assert float(np.abs(denoised).mean()) == pytest.approx(size, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("version", [V1, V2], ids=["v1", "v2"])
def test_a_checkpoint_resumes(version, tmp_path, training_steps):
    def losses(step):
        _, history = ocp.StandardCheckpointer().restore(run / f"checkpoints/{step}/default")
        return history["validation_loss"]

    run = shutil.copytree(version / "run", tmp_path / "run")
    first = losses(100)[0]
    given = "--data", V1 / "listeners", "--config", FIXTURES / "tiny-training.yaml"
    assert cli("train", *given, "--out", run) == 0
    assert training_steps == list(range(100, 300))
    assert [path.name for path in (run / "checkpoints").iterdir()] == ["300"]
    assert json.loads((run / "run.json").read_text())["steps"] == 300
    assert losses(300)[0] == first and np.isfinite(losses(300)).all()
    assert load_prior(run).settings == load_prior(version / "run").settings


@pytest.mark.parametrize("version", [V1, V2], ids=["v1", "v2"])
def test_a_population(version):
    population = load_population(version / "population.npz")
    with np.load(version / "population.npz") as stored:
        deviations_db = stored["deviations_db"] * np.float32(stored.get("step_db", 1))
    np.testing.assert_array_equal(population.deviations_db, deviations_db)
    sparse = read_sofa(V1 / "listeners" / "0.sofa")
    completed = complete_hrtf(sparse, sparse.directions, population=population)
    assert directional_lsd_db(align(completed.hrirs).hrtf, align(sparse.hrirs).hrtf) < 0.5
    assert population.score_prior is None
    with pytest.raises(InputError, match="Gaussian alone"):
        draw_hrtfs(1, population=population)


@unoptimised()
def test_a_population_with_a_score_prior():
    prior = load_population(V3 / "run").score_prior
    mean, deviation = jax.jit(refine_head)(prior, HeadBelief(prior.mean, np.ones_like(prior.mean)))
    found = np.abs(mean - prior.mean).mean(), deviation.mean()
    assert found == pytest.approx((0.02953, 0.9039), rel=1e-3)


@pytest.mark.slow
def test_a_run_over_whole_heads_resumes(tmp_path, training_steps):
    run = shutil.copytree(V3 / "run", tmp_path / "run")
    given = "--data", V3 / "listeners", "--config", FIXTURES / "tiny-heads.yaml"
    assert cli("train", "--whole-heads", *given, "--out", run) == 0
    assert training_steps == list(range(30, 60)) and load_population(run).score_prior is not None


@pytest.mark.slow
def test_the_papers_prior_ships_and_a_run_of_that_name_comes_first(tasks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert not load_prior("paper").settings.gaussian_residual
    assert cli("infer", "--tasks", tasks, "--prior", "paper") == 0
    assert all(float(row["lre_db"]) < -8 for row in rows(tmp_path / "out" / "results.csv").values())
    shutil.copytree(V1 / "run", tmp_path / "paper")
    assert load_prior("paper").settings == load_prior(V1 / "run").settings
