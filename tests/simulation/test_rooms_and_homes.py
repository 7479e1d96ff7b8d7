"""Simulated rooms, noise, sway and loudspeakers."""

import numpy as np
import pyroomacoustics
import pytest
import soundfile
from helpers import cli
from scipy import signal

from hrtf_jax import HrirSet, write_sofa
from hrtf_jax.dsp.directions import to_vectors
from hrtf_jax.simulation.habits import POSE_HOP, draw_sway
from hrtf_jax.simulation.home import add_noise, small_loudspeaker
from hrtf_jax.simulation.motion import heard_while_swaying
from hrtf_jax.simulation.room import Scene, binaural_response, images_of
from hrtf_jax.simulation.tasks import ROOMS, Conditions, draw_scene, simulate_task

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


def test_a_displaced_head_hears_what_a_head_in_that_place_does():
    source = np.random.default_rng(0).standard_normal(12_000).astype(np.float32)
    ears = np.array([[0.004, -0.003, 0.002], [-0.005, 0, 0.003]])
    poses = np.repeat(ears[:, None], 13, 1)
    heard = heard_while_swaying(source, images_of(SCENE, order=1), OMNI, poses)[:, : len(source)]
    for ear, offset in enumerate(ears):
        there = binaural_response(SCENE._replace(listener=SCENE.listener + offset), OMNI, order=1)
        expected = signal.fftconvolve(source, there[ear])[: len(source)]
        assert np.linalg.norm(heard[ear] - expected) < 0.02 * np.linalg.norm(expected)


def test_sway_has_its_size_and_is_slow():
    head = draw_sway(np.random.default_rng(0), 0.003, 4_000 * POSE_HOP).mean(0)
    np.testing.assert_allclose(head[::2].std(0), 0.003)  # Poses between these are interpolated.
    hz, power = signal.welch(head.T, 44_100 / POSE_HOP)
    assert power[:, hz < 1].sum() > 0.99 * power.sum()


def test_a_small_loudspeaker_lacks_bass_and_top():
    for seed in range(5):
        response = small_loudspeaker(np.random.default_rng(seed))
        bass, middle, top = np.abs(signal.freqz(response, worN=[30, 350, 21_500], fs=44_100)[1])
        assert max(4 * bass, 1.3 * top) < middle


@pytest.mark.parametrize("channels", [1, 2])
def test_recorded_noise_is_looped_at_its_snr_with_no_click(channels):
    rng, band_pass = np.random.default_rng(0), signal.butter(6, (0.02, 0.05), "band", output="sos")
    clip = signal.sosfilt(band_pass, rng.standard_normal((channels, 30_000)))
    clean = np.tile(np.sin(np.arange(200_000)), (2, 1))
    noise = add_noise(rng, clean, 17, clip) - clean
    assert 20 * np.log10(clean.std() / noise.std()) == pytest.approx(17, abs=0.01)
    assert np.abs(np.diff(noise)).max() < noise.std()
    assert abs(np.corrcoef(noise)[0, 1]) < 0.2


def test_each_flag_for_a_home_changes_the_recording_alone(tmp_path, listener, simulated, capsys):
    write_sofa(tmp_path / "me.sofa", listener, "")
    soundfile.write(tmp_path / "voice.wav", simulated[0].source, 44_100)
    soundfile.write(tmp_path / "fan.wav", np.sin(np.arange(48_000)) / 2, 48_000)
    soundfile.write(tmp_path / "nothing.wav", np.zeros(48_000), 48_000)

    def simulate(name, *flags):
        given = "--hrtfs", tmp_path / "me.sofa", "--speech", tmp_path / "voice.wav", "--count", 1
        return cli("simulate", *given, "--out", tmp_path / name, *flags)

    flags = [(), ("--sway-mm", 3), ("--small-loudspeaker",), ("--noise-file", tmp_path / "fan.wav")]
    assert [simulate(str(n), "--snr-db", 30, *some) for n, some in enumerate(flags)] == [0] * 4
    for name, versions in (("recording.wav", 4), ("source.wav", 1), ("scene.json", 1)):
        assert len({path.read_bytes() for path in tmp_path.glob(f"*/*/{name}")}) == versions
    for message, *some in [
        ("--sway-mm is -1", "--sway-mm", -1),
        ("--sway-mm is nan", "--sway-mm", "nan"),
        ("Give --snr-db", "--noise-file", tmp_path / "fan.wav"),
        ("absent.wav: no such", "--noise-file", tmp_path / "absent.wav", "--snr-db", 30),
        ("nothing.wav: is silent", "--noise-file", tmp_path / "nothing.wav", "--snr-db", 30),
    ]:
        assert simulate("bad", *some) == 2
        assert message in capsys.readouterr().err
