"""`personalize`, `render` and `fit-population`: the files that they write."""

import shutil
import subprocess

import numpy as np
import pytest
import sofar
import soundfile
from helpers import cli
from scipy import signal

from hrtf_jax import (
    read_sofa,
    render,
    write_sofa,
)
from hrtf_jax.dsp.alignment import align, correlation_itd_us
from hrtf_jax.dsp.conventions import band, decibels
from hrtf_jax.dsp.directions import even_sphere, to_vectors
from hrtf_jax.prior.population import load_population, mean_levels
from hrtf_jax.simulation.tasks import write_task

HEARD = band(172, 18_000)


@pytest.fixture(scope="module")
def exported(tmp_path_factory, simulated):
    folder = tmp_path_factory.mktemp("personal")
    for name, task in zip("abc", simulated, strict=True):
        write_task(folder / "tasks" / name, task)
    (folder / "tasks" / "c" / "source.wav").unlink()
    options = (
        "--sample-rate",
        48_000,
        "--diffuse-field",
        "--hesuvi",
        folder / "me.wav",
        "--draws",
        1,
    )
    assert (
        cli("personalize", "--tasks", folder / "tasks", "--out", folder / "me.sofa", *options) == 1
    )
    return folder


def test_draws_are_written_and_a_setting_leaves_the_score_prior_out(exported, tmp_path, capsys):
    drawn, whole = read_sofa(exported / "me.draws/draw_001.sofa"), read_sofa(exported / "me.sofa")
    assert drawn.hrirs.shape == whole.hrirs.shape and not np.allclose(drawn.hrirs, whole.hrirs)
    assert "score prior over whole heads" in (exported / "me.html").read_text(encoding="utf-8")
    (tmp_path / "alone.yaml").write_text("sphere_prior: gaussian")
    shutil.copytree(exported / "me.estimates", tmp_path / "me.estimates")
    options = "--tasks", exported / "tasks", "--out", tmp_path / "me.sofa"
    assert cli("personalize", *options, "--config", tmp_path / "alone.yaml") == 1
    assert "Kept 2 results from an earlier run. 1 task failed." in capsys.readouterr().out
    assert "by a Gaussian model" in (tmp_path / "me.html").read_text(encoding="utf-8")
    assert cli("personalize", *options, "--sphere-prior", "gaussian", "--draws", 1) == 2
    assert "Gaussian alone" in capsys.readouterr().err


def test_the_exported_set(exported):
    sofa = sofar.read_sofa(str(exported / "me.sofa"), verify=True, verbose=False)
    assert (sofa.Data_SamplingRate, sofa.Data_Delay.any()) == (48_000, False)
    azimuth, elevation, _ = sofa.SourcePosition.T
    assert np.unique(elevation).tolist() == list(range(-90, 91, 5))
    for ring in np.unique(elevation):
        assert azimuth[elevation == ring].tolist() == (
            [0] if abs(ring) == 90 else list(range(0, 360, 5))
        )
    assert np.sum(sofa.AngleToRecorded < 0.1) == 2
    assert sofa.AngleToRecorded[sofa.Uncertainty.argmin()] < 10
    assert "c was left out" in (exported / "me.html").read_text(encoding="utf-8")
    everywhere = read_sofa(exported / "me.sofa").resampled(44_100).nearest(even_sphere(400))
    diffuse_field = np.mean(np.abs(align(everywhere).hrtf) ** 2, (0, 1))
    np.testing.assert_allclose(10 * np.log10(diffuse_field[HEARD]), 0, atol=0.3)


def test_hesuvi_channel_order(exported):
    channels, rate = soundfile.read(exported / "me.wav")
    responses = read_sofa(exported / "me.sofa")
    speakers = {"FL": 30, "SL": 90, "BL": 150, "FC": 0, "FR": 330, "SR": 270, "BR": 210}
    order = "FL-L FL-R SL-L SL-R BL-L BL-R FC-L FR-R FR-L SR-R SR-L BR-R BR-L FC-R"
    expected = np.array(
        [
            responses.nearest(to_vectors((speakers[n[:2]], 0)))["LR".index(n[3])]
            for n in order.split()
        ]
    )
    assert rate == 48_000
    np.testing.assert_allclose(
        channels.T / np.abs(channels).max(), expected / np.abs(expected).max(), atol=1e-6
    )


def assert_on_the_left(path):
    (left, right), rate = soundfile.read(path)[0].T, soundfile.info(path).samplerate
    lag = signal.correlate(right, left).argmax() - (len(left) - 1)
    assert 0.4e-3 < lag / rate < 0.9e-3
    assert left.std() > 2 * right.std()


@pytest.fixture
def hiss(tmp_path):
    soundfile.write(
        tmp_path / "hiss.wav", np.random.default_rng(0).uniform(-0.3, 0.3, 24_000), 48_000
    )
    return tmp_path / "hiss.wav"


@pytest.mark.skipif(
    not (shutil.which("ffmpeg") and shutil.which("mysofa2json")),
    reason="needs ffmpeg and libmysofa-utils",
)
def test_ffmpeg_renders_through_the_set(exported, hiss, tmp_path):
    subprocess.run(["mysofa2json", "-c", exported / "me.sofa"], check=True, capture_output=True)
    command = [
        "ffmpeg",
        "-i",
        hiss,
        "-af",
        "sofalizer=sofa=me.sofa:rotation=90",
        tmp_path / "left.wav",
    ]
    subprocess.run(command, check=True, cwd=exported, capture_output=True, stdin=subprocess.DEVNULL)
    assert_on_the_left(tmp_path / "left.wav")


def test_render_from_a_direction(exported, hiss, tmp_path):
    out = tmp_path / "left.wav"
    assert (
        cli(
            "render", "--sofa", exported / "me.sofa", "--input", hiss, "--out", out, "--azimuth", 90
        )
        == 0
    )
    assert_on_the_left(out)
    assert cli("render", "--sofa", exported / "me.sofa", "--input", hiss, "--out", hiss) == 2


def test_an_orbit_goes_left_first_without_clicks_or_clipping(exported):
    tone = 3 * np.sin(2 * np.pi * 1_000 * np.arange(88_200) / 44_100)
    orbit = render(read_sofa(exported / "me.sofa"), tone, 44_100)
    assert 0.9 < np.abs(orbit).max() < 1
    clicks = signal.sosfilt(signal.butter(8, 5_000, "high", fs=44_100, output="sos"), orbit)
    assert np.abs(clicks[:, 2_000:86_000]).max() < 1e-3
    hiss = render(
        read_sofa(exported / "me.sofa"), np.random.default_rng(0).normal(size=88_200), 44_100
    )
    assert (
        correlation_itd_us(hiss[:, 21_000:23_000])
        > 500
        > -500
        > correlation_itd_us(hiss[:, 65_000:67_000])
    )


def test_the_population_is_refitted_on_any_folder(tmp_path, listener):
    for number in range(3):
        write_sofa(
            tmp_path / f"{number}.sofa",
            listener._replace(hrirs=listener.hrirs * 10 ** ((number - 1) / 20)),
            "",
        )
    assert (
        cli("fit-population", "--data", tmp_path, "--out", tmp_path / "p.npz", "--split", "all")
        == 0
    )
    population = load_population(tmp_path / "p.npz")
    fitted = mean_levels(population, listener.directions)
    assert abs(np.mean(fitted - decibels(align(listener.hrirs).hrtf))) < 0.3
    assert population.deviations_db.shape == (6, 100, 128)
