"""Files of each format's first version. Every later release must open them as they are."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
import yaml
from helpers import cli, rows

from hrtf_jax import complete_hrtf, denoise, load_prior, read_sofa
from hrtf_jax.dsp.alignment import align
from hrtf_jax.estimation.execution.records import read_outcome
from hrtf_jax.evaluation.metrics import directional_lsd_db
from hrtf_jax.io.arrays import digest
from hrtf_jax.prior.population import load_population

FIXTURES = Path(__file__).parent / "fixtures"
V1 = FIXTURES / "v1"


def test_a_task(tmp_path):
    assert cli("infer", "--tasks", V1 / "tasks", "--out", tmp_path) == 0
    assert float(rows(tmp_path / "results.csv")["short"]["lre_db"]) < -10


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


def test_a_prior():
    denoised = denoise(load_prior(V1 / "run"), np.ones((2, 256), np.float32), 1.0, np.eye(3)[0])
    assert float(np.abs(denoised).mean()) == pytest.approx(0.52745, rel=1e-3)


def test_a_checkpoint_resumes(tmp_path):
    run = shutil.copytree(V1 / "run", tmp_path / "run")
    assert (
        cli(
            "train",
            "--data",
            V1 / "listeners",
            "--config",
            FIXTURES / "tiny-training.yaml",
            "--out",
            run,
        )
        == 0
    )
    assert [path.name for path in (run / "checkpoints").iterdir()] == ["300"]
    assert json.loads((run / "run.json").read_text())["steps"] == 300
    assert load_prior(run).settings == load_prior(V1 / "run").settings


def test_a_population():
    population = load_population(V1 / "population.npz")
    with np.load(V1 / "population.npz") as stored:
        np.testing.assert_array_equal(population.deviations_db, stored["deviations_db"])
    sparse = read_sofa(V1 / "listeners" / "0.sofa")
    completed = complete_hrtf(sparse, sparse.directions, population=population)
    assert directional_lsd_db(align(completed.hrirs).hrtf, align(sparse.hrirs).hrtf) < 0.5


def test_the_published_preset_brings_the_papers_network(tasks, tmp_path):
    preset = yaml.safe_load((FIXTURES.parent.parent / "configs" / "paper-release.yaml").read_text())
    preset["paper"]["sampler"] = {"diffusion_steps": 2, "adam_iterations": 1}
    (tmp_path / "brief.yaml").write_text(yaml.safe_dump(preset))
    files = "--recording", tasks / "a" / "recording.wav", "--source", tasks / "a" / "source.wav"
    assert (
        cli(
            "infer",
            *files,
            "--azimuth",
            0,
            "--config",
            tmp_path / "brief.yaml",
            "--out",
            tmp_path / "out",
        )
        == 0
    )
    (record,) = [json.loads(path.read_text()) for path in tmp_path.glob("out/*/result.json")]
    assert record["prior"] == digest(jax.tree.leaves(load_prior("paper")))
    assert record["settings"]["paper"]["brir"]["fixed_start"] == 130


def test_the_papers_prior_ships_and_a_run_of_that_name_comes_first(tasks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert not load_prior("paper").settings.gaussian_residual
    assert cli("infer", "--tasks", tasks, "--prior", "paper") == 0
    assert all(float(row["lre_db"]) < -8 for row in rows(tmp_path / "out" / "results.csv").values())
    shutil.copytree(V1 / "run", tmp_path / "paper")
    assert load_prior("paper").settings == load_prior(V1 / "run").settings
