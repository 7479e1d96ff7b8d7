import numpy as np
import pyroomacoustics
import pytest
import soundfile
from helpers import cli, rows
from scipy import signal

from hrtf_jax import HrirSet, write_sofa
from hrtf_jax.dsp.alignment import Aligned
from hrtf_jax.dsp.directions import to_vectors
from hrtf_jax.evaluation.baselines import NEAREST, centroid
from hrtf_jax.evaluation.home import add_noise
from hrtf_jax.evaluation.metrics import correlation_itd_us, relative_error_db, score_hrtf
from hrtf_jax.evaluation.room import Scene, binaural_response
from hrtf_jax.evaluation.simulation import ROOMS, Conditions, draw_scene, simulate_task

SCENE = Scene(np.array([8, 7, 3.0]), 0.2, np.array([2, 3, 1.2]), 0.0, np.array([5.1, 4.3, 1.7]))
PULSE = np.pad(signal.firwin(41, 0.8), (0, 215))  # Centred on tap 20.
OMNI = HrirSet(np.tile(PULSE, (1, 2, 1)), np.array([[1.0, 0, 0]]), 44_100)


def test_the_direct_sound_and_the_floor_reflection_obey_geometry():
    response = signal.resample_poly(binaural_response(SCENE, OMNI, order=1)[0], 32, 1)
    for height, amplitude in ((1.7, 1), (-1.7, 0.8**0.5)):
        distance = np.linalg.norm(np.array([5.1, 4.3, height]) - SCENE.listener)
        expected = 32 * (distance / 343 * 44_100 + 20)
        near = response[int(expected) - 64 : int(expected) + 64]
        assert int(expected) - 64 + near.argmax() == pytest.approx(expected, abs=1)
        assert near.max() == pytest.approx(PULSE.max() * amplitude / distance, rel=0.01)


def test_the_response_and_its_decay_agree_with_pyroomacoustics():
    pyroomacoustics.constants.set("c", 343.0)
    room = pyroomacoustics.ShoeBox(
        SCENE.size, fs=44_100, materials=pyroomacoustics.Material(0.2), max_order=20
    )
    room.add_source(SCENE.source)
    room.add_microphone(SCENE.listener)
    room.compute_rir()
    delay = pyroomacoustics.constants.get("frac_delay_length") // 2
    above_100_hz = signal.butter(2, 100, "high", fs=44_100)  # It removes the offset; we do not.
    theirs, ours = (
        signal.lfilter(*above_100_hz, x)[:18_000]
        for x in (np.convolve(room.rir[0][0], PULSE)[delay:], binaural_response(SCENE, OMNI)[0])
    )
    assert np.corrcoef(theirs, ours)[0, 1] > 0.98
    curves = [
        10 * np.log10(np.cumsum(x[::-1] ** 2)[::-1] / np.sum(x**2))[:12_000] for x in (theirs, ours)
    ]
    np.testing.assert_allclose(*curves, atol=0.5)


def test_each_image_gets_the_hrir_of_its_direction():
    one_ear = HrirSet(np.eye(2)[:, :, None] * PULSE, to_vectors([(90, 0), (270, 0)]), 44_100)
    for yaw, ear in ((0, 0), (np.pi / 2, 1)):
        response = binaural_response(SCENE._replace(yaw_rad=yaw), one_ear, order=0)
        assert response.any(-1).tolist() == [ear == 0, ear == 1]


@pytest.mark.parametrize("room", ROOMS)
def test_scenes_keep_to_their_ranges_with_the_source_on_the_grid(room, listener):
    rng, ranges = np.random.default_rng(0), ROOMS[room]
    for _ in range(50):
        scene, index = draw_scene(rng, ranges, listener.directions)
        offset, both = scene.source - scene.listener, np.stack([scene.source, scene.listener])
        assert np.linalg.norm(offset) >= 1
        assert np.minimum(both, scene.size - both)[:, :2].min() >= ranges.wall_margin_m
        assert 1 <= both[:, 2].min() <= both[:, 2].max() <= 2
        np.testing.assert_allclose(
            scene.head_axes @ offset / np.linalg.norm(offset), listener.directions[index], atol=1e-9
        )


@pytest.mark.parametrize(("colour", "slope_db"), [("white", 0), ("pink", -10)])
def test_noise_has_its_snr_and_colour(colour, slope_db):
    clean = np.tile(np.sin(np.arange(200_000)), (2, 1))
    noise = add_noise(np.random.default_rng(0), clean, 17, colour) - clean
    assert 20 * np.log10(clean.std() / noise.std()) == pytest.approx(17, abs=0.01)
    power = signal.welch(noise, nperseg=256)[1].mean(0)
    assert 10 * np.log10(power[100] / power[10]) == pytest.approx(slope_db, abs=0.7)


def test_the_tail_is_kept_on_request(listener, simulated):
    source = simulated[0].source
    cut, whole = (
        simulate_task(np.random.default_rng(0), listener, source, Conditions(keep_tail=keep))
        for keep in (False, True)
    )
    assert whole.recording.shape[-1] > cut.recording.shape[-1] + 10_000 == len(source) + 10_000


def test_metrics_against_closed_forms():
    truth = Aligned(np.ones((2, 128), complex), np.array([10.0, 20.0]))
    scores = score_hrtf(Aligned(truth.hrtf * [[1.1], [2.0]], np.array([30, 44.41])), truth)
    lmd = 10 * np.log10(1.1 * 2)
    assert scores == pytest.approx((-10, lmd, -10, lmd, lmd, 100, 20 * np.log10(2 / 1.1)))
    assert correlation_itd_us(np.stack([PULSE, np.roll(PULSE, 9)])) == pytest.approx(
        9e6 / 44_100, abs=0.1
    )


def test_the_centroid_has_the_lowest_mean_lre():
    hrtfs = np.random.default_rng(0).normal(size=(9, 20, 2)) @ [1, 1j]
    means = [relative_error_db(one, np.delete(hrtfs, n, 0)).mean() for n, one in enumerate(hrtfs)]
    assert centroid(hrtfs) == np.argmin(means)


def test_simulate_infer_and_evaluate(tmp_path, listener, simulated, capsys):
    for number in range(3):
        scaled = listener._replace(hrirs=listener.hrirs * (1 + number / 20))
        write_sofa(tmp_path / "hrtfs" / f"{number}.sofa", scaled, "")
    soundfile.write(tmp_path / "voice.flac", simulated[0].source, 44_100)
    tasks, hrtfs, out = tmp_path / "tasks", ("--hrtfs", tmp_path / "hrtfs"), tmp_path / "mine"
    options = (
        "simulate",
        *hrtfs,
        "--speech",
        tmp_path / "voice.flac",
        "--split",
        "validation",
        "--snr-db",
        30,
    )
    assert cli(*options, "--out", tasks, "--count", 3) == 0
    assert cli(*options, "--out", tmp_path / "again", "--count", 2) == 0
    assert (tasks / "0001_2/recording.wav").read_bytes() == (
        tmp_path / "again/0001_2/recording.wav"
    ).read_bytes()
    (tasks / "0002_2" / "source.wav").unlink()
    assert cli("infer", "--tasks", tasks, "--out", out) == 1
    capsys.readouterr()
    assert (
        cli("evaluate", "--tasks", tasks, "--results", out, *hrtfs, "--out", tmp_path / "table")
        == 1
    )
    table = rows(tmp_path / "table" / "table.csv")
    assert (table["mine"]["tasks"], table["mine"]["failed"], table["Random"]["tasks"]) == (
        "2",
        "1",
        "3",
    )
    assert float(table[NEAREST]["lre_db"]) == pytest.approx(20 * np.log10(0.05 / 1.1), abs=0.1)
    assert "0002_2" in capsys.readouterr().out
    assert len(list((tmp_path / "table").glob("l[rm][ed]_*.png"))) == 4
