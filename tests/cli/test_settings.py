"""No setting is accepted and then ignored, and a set says what made it."""

import netCDF4
import numpy as np
import pytest
import soundfile
from helpers import FIXTURES, RATE, cli

from hrtf_jax import (
    Colour,
    Equaliser,
    InputError,
    Settings,
    load_settings,
    read_sofa,
    write_equaliser,
)

GAUSSIAN = FIXTURES / "v1" / "population.npz"


@pytest.fixture
def config(tmp_path):
    def config(text):
        (tmp_path / "my.yaml").write_text(text)
        return tmp_path / "my.yaml"

    return config


@pytest.fixture
def personalize(tasks, tmp_path):
    return lambda *flags: cli(
        "personalize", "--tasks", tasks, "--out", tmp_path / "me.sofa", *flags
    )


@pytest.mark.slow
def test_a_configs_rate_reaches_the_set_unless_a_flag_overrides_it(
    personalize, config, tmp_path, without_pages, capsys
):
    flags = "--hesuvi", tmp_path / "me.wav", "--sphere-prior", "gaussian", "--config"
    for more, rate in (((), 48_000), (("--sample-rate", RATE), RATE)):
        assert personalize(*more, *flags, config("sample_rate: 48000")) == 0
        assert read_sofa(tmp_path / "me.sofa").sample_rate == rate
        assert soundfile.info(tmp_path / "me.wav").samplerate == rate
    assert personalize(*flags, config("sample_rate: 96000")) == 2
    assert "HeSuVi cannot load" in capsys.readouterr().err


def test_a_model_with_no_network_cannot_be_asked_for_one(personalize, config, capsys):
    for asked in (("--sphere-prior", "score"), ("--config", config("sphere_prior: score"))):
        assert personalize("--population", GAUSSIAN, *asked) == 2
        assert "population.npz: has no network" in capsys.readouterr().err


@pytest.mark.slow
def test_the_set_and_its_report_say_what_made_it_and_what_is_built_in(personalize, tmp_path):
    path = tmp_path / "<b>eq.wav"
    write_equaliser(path, Equaliser(np.ones((2, 1)), RATE, Colour("kept", 1.8)))
    assert personalize("--equaliser", path, "--population", GAUSSIAN) == 0
    with netCDF4.Dataset(tmp_path / "me.sofa") as sofa:
        comment, report = sofa.Comment, (tmp_path / "me.html").read_text(encoding="utf-8")
    for words in ("eq.wav", "right side by 1.8 dB", "fast method", "population.npz", "mixed in"):
        assert words in comment and words in report
    assert "<b>eq" not in report and str(FIXTURES) not in comment


@pytest.mark.parametrize(
    ("text", "flags", "warning"),
    [
        ("paper: {start: deconvolved}", (), "the section 'paper' has no effect"),
        ("sphere_prior: gaussian", (), "'sphere_prior' has no effect"),
        ("", ("--seed", 1, "--seed=0"), "--seed is given twice"),
        ("fast: {learning_rate: 1.15}", (), ""),
    ],
)
def test_what_has_no_effect_is_named(tasks, tmp_path, config, capsys, text, flags, warning):
    (tasks / "a" / "source.wav").unlink()  # So that no time goes into estimating.
    given = "--tasks", tasks / "a", "--out", tmp_path / "out", "--config", config(text)
    cli("infer", *given, *flags)
    said = capsys.readouterr().err
    assert warning in said and said.count("warning:") == bool(warning)


def test_a_method_that_no_task_uses_is_named(tasks, tmp_path, capsys):
    (tasks / "a" / "source.wav").unlink()
    (tasks / "a" / "task.json").write_text('{"motion": "turn", "elevation_deg": 0}')
    cli("infer", "--tasks", tasks / "a", "--out", tmp_path / "out", "--method", "deconvolution")
    assert "does not use 'method'" in capsys.readouterr().err


@pytest.mark.parametrize(
    "text",
    [
        "seed: 1\nseed: 2",
        "seed: 1\nSeed: 2",
        "fast:\n  samples: 8\nfast:\n  rho: 3",
        "paper:\n  sampler: {churn: 1, churn: 2}",
    ],
)
def test_a_key_or_a_section_that_is_given_twice_is_refused(config, text):
    with pytest.raises(InputError, match=r"my\.yaml: gives '\w+' twice, on lines \d and \d"):
        load_settings(Settings(), config(text))


@pytest.mark.parametrize("no", ['"false"', "'No'", "OFF", "False"])
def test_a_config_as_people_leave_it(config, no):
    text = f"fast:\n  # samples: 32\npaper:\n  sampler:\nrepair: {no}"
    assert load_settings(Settings(), config(text)) == Settings(repair=False)


@pytest.mark.slow
def test_another_population_has_the_takes_estimated_again(tasks, tmp_path, capsys, without_pages):
    call = (
        "personalize",
        "--tasks",
        tasks,
        "--out",
        tmp_path / "me.sofa",
        "--sphere-prior",
        "gaussian",
    )
    for flags in (), ("--population", GAUSSIAN):
        assert cli(*call, *flags) == 0
        assert capsys.readouterr().out.startswith("Estimated 3 ")
    estimates = "--out", tmp_path / "me.estimates", "--population", GAUSSIAN
    assert cli("infer", "--tasks", tasks, *estimates) == 0
    assert capsys.readouterr().out.startswith("Kept 3 ")
