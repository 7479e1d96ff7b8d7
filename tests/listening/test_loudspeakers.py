"""Films and music through virtual loudspeakers, from files that ffmpeg wrote."""

import shutil
import subprocess
import tracemalloc

import numpy as np
import pytest
import soundfile
from helpers import RATE, cli
from scipy import signal

from hrtf_jax import Equaliser, HrirSet, Room, render, render_loudspeakers, to_vectors, write_sofa
from hrtf_jax.dsp.directions import ring
from hrtf_jax.io import audio
from hrtf_jax.listening import rendering

FIVE_ONE, SEVEN_ONE = (30, -30, 0, 0, 110, -110), (30, -30, 0, 0, 150, -150, 90, -90)
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")


@pytest.fixture
def play(listener, tmp_path):
    write_sofa(tmp_path / "set.sofa", listener, "")

    def play(path, *flags, out="out.wav"):
        files = "--sofa", tmp_path / "set.sofa", "--input", path, "--out", tmp_path / out
        return cli("render", *files, *flags) or soundfile.read(tmp_path / out)[0].T

    return play


def noise(channels, frames=70_000):
    return np.random.default_rng(0).normal(0, 0.02, (channels, frames))


def by_scipy(listener, sound, azimuths):
    hrirs = listener.nearest(to_vectors([(azimuth, 0) for azimuth in azimuths]))
    return signal.fftconvolve(sound[:, None], hrirs, axes=-1).sum(0)


def encoded(path, sound, layout, *options):
    raw = "-f", "f64le", "-ar", str(RATE), "-channel_layout", layout, "-i", "-"
    command = "ffmpeg", "-v", "error", *raw, *options, path
    subprocess.run(command, input=sound.T.tobytes(), check=True)
    return path


@needs_ffmpeg
@pytest.mark.parametrize(
    ("name", "layout", "azimuths"),
    [
        ("a.wav", "5.1", FIVE_ONE),
        ("a.flac", "5.1(side)", FIVE_ONE),
        ("a.wav", "7.1", SEVEN_ONE),
        ("a.flac", "7.1", SEVEN_ONE),
        ("a.wav", "6.0", (30, -30, 0, 180, 110, -110)),
        ("a.wav", "7.1(wide)", (30, -30, 0, 0, 110, -110, 15, -15)),
    ],
)
def test_each_channel_stands_where_the_file_says(listener, play, tmp_path, name, layout, azimuths):
    sound = noise(len(azimuths))
    heard = play(encoded(tmp_path / name, sound, layout))
    np.testing.assert_allclose(heard, by_scipy(listener, sound, azimuths), atol=5e-4)


@needs_ffmpeg
@pytest.mark.parametrize(
    ("name", "codec", "layout"),
    [
        ("a.ogg", "libvorbis", "5.1"),
        ("a.opus", "libopus", "7.1"),
        ("a.m4a", "aac", "7.1"),
        ("a.mkv", "ac3", "5.1(side)"),
        ("a.eac3", "eac3", "5.1(side)"),
    ],
)
def test_a_codec_s_own_order_of_channels_is_undone(listener, play, tmp_path, name, codec, layout):
    azimuths = SEVEN_ONE if layout == "7.1" else FIVE_ONE
    tones = 1_000 + 700 * np.arange(len(azimuths))
    tones[3] = 60  # The bass channel holds nothing else.
    sound = 0.02 * np.sin(2 * np.pi * tones[:, None] * np.arange(RATE) / RATE)
    heard = play(encoded(tmp_path / name, sound, layout, "-c:a", codec))
    decoding = "ffmpeg", "-v", "error", "-i", tmp_path / name, "-ar", str(RATE), "-f", "f64le", "-"
    sound = np.frombuffer(subprocess.check_output(decoding)).reshape(-1, len(azimuths)).T
    levels = [
        np.abs(np.fft.rfft(one[:, rate // 4 : 3 * rate // 4], norm="forward"))[:, tones // 2]
        for one, rate in (
            (heard, soundfile.info(tmp_path / "out.wav").samplerate),
            (by_scipy(listener, sound, azimuths), RATE),
        )
    ]
    np.testing.assert_allclose(*levels, rtol=0.05)


@needs_ffmpeg
def test_a_film_s_track_can_be_chosen(listener, play, tmp_path, capsys):
    options = "-map", "0:a", "-map", "0:a", "-ac:a:0", "1", "-c:a", "flac"
    film = encoded(tmp_path / "film.mkv", sound := noise(6), "5.1", *options)
    np.testing.assert_allclose(
        play(film, "--track", 2), by_scipy(listener, sound, FIVE_ONE), atol=1e-4
    )
    assert "track 2 of 2" in capsys.readouterr().out
    assert play(film, "--track", 3) == 2 and "has 2 sound tracks" in capsys.readouterr().err


@needs_ffmpeg
def test_a_broadcast_that_changes_its_channels_is_named(play, tmp_path, capsys):
    parts = (
        encoded(tmp_path / "part.ts", noise(count), layout, "-y", "-c:a", "ac3").read_bytes()
        for count, layout in ((6, "5.1(side)"), (2, "stereo"))
    )
    (tmp_path / "a.ts").write_bytes(b"".join(parts))
    assert play(tmp_path / "a.ts") == 2 and "changes its channels" in capsys.readouterr().err


def test_a_file_with_no_layout_gets_the_usual_one_and_a_warning(listener, play, tmp_path, capsys):
    soundfile.write(tmp_path / "a.wav", noise(8).T, RATE, "FLOAT")
    heard = play(tmp_path / "a.wav")
    np.testing.assert_allclose(heard, by_scipy(listener, noise(8), SEVEN_ONE), atol=1e-5)
    assert "taken to be FL FR FC LFE BL BR SL SR" in capsys.readouterr().err


def test_stereo_is_a_pair_only_on_request(listener, play, tmp_path):
    soundfile.write(path := tmp_path / "a.wav", noise(2).T, RATE, "FLOAT")
    pair, mixed = play(path, "--stereo-pair"), play(path, "--azimuth", 0)
    np.testing.assert_allclose(pair, by_scipy(listener, noise(2), (30, -30)), atol=1e-5)
    np.testing.assert_allclose(mixed, by_scipy(listener, noise(2) / 2, (0, 0)), atol=1e-5)


def test_a_room_and_an_equaliser_are_those_of_one_source(listener, tmp_path):
    equaliser = Equaliser(np.array([[1, 0.5, 0], [0.3, 0, -0.2]]), RATE)
    soundfile.write(tmp_path / "a.wav", (sound := noise(2, 200_000)).T, RATE, "FLOAT")
    render_loudspeakers(listener, tmp_path / "a.wav", tmp_path / "b.wav", equaliser, room=Room())
    wanted = sum(
        render(listener, one, RATE, azimuth, equaliser=equaliser, room=Room())
        for one, azimuth in zip(sound, (30, -30), strict=True)
    )
    np.testing.assert_allclose(soundfile.read(tmp_path / "b.wav")[0].T, wanted, atol=1e-5)


def test_a_late_peak_turns_all_of_the_sound_down(listener, play, tmp_path):
    sound = noise(6, 400_000) * np.where(np.arange(400_000) > 390_000, 30, 1)
    soundfile.write(tmp_path / "a.wav", sound.T, RATE, "FLOAT")
    wanted = by_scipy(listener, sound, FIVE_ONE)
    assert np.abs(wanted).max() > 2
    np.testing.assert_allclose(
        play(tmp_path / "a.wav"), 0.98 * wanted / np.abs(wanted).max(), atol=1e-5
    )


def test_length_has_no_limit_and_takes_no_memory(listener, play, tmp_path):
    frames = 21 * 60 * 8_000
    soundfile.write(tmp_path / "a.wav", np.ones((frames, 2), np.int16), 8_000)
    tracemalloc.start()
    render_loudspeakers(listener, tmp_path / "a.wav", tmp_path / "b.wav")
    peak = tracemalloc.get_traced_memory()[1]
    files = "--sofa", tmp_path / "set.sofa", "--input", tmp_path / "a.wav"
    assert cli("render", *files, "--out", tmp_path / "c.wav", "--azimuth", 30) == 0
    of_one_source = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert soundfile.info(tmp_path / "b.wav").frames > frames and peak < 8 * frames / 3
    assert soundfile.info(tmp_path / "c.wav").frames > frames and of_one_source < 8 * frames / 3


@pytest.mark.parametrize("room", [None, Room("studio")])
def test_an_orbit_is_the_same_wherever_its_blocks_end(listener, monkeypatch, room):
    equaliser = Equaliser(np.array([[1, 0.5, 0], [0.3, 0, -0.2]]), RATE)
    whole = render(listener, noise(1, 30_000)[0], RATE, room=room)
    monkeypatch.setattr(rendering, "_ORBIT_FRAMES", 7_001)
    in_blocks = render(listener, noise(1, 30_000)[0], RATE, equaliser=equaliser, room=room)
    wanted = signal.fftconvolve(whole, equaliser.taps, axes=-1)
    np.testing.assert_allclose(in_blocks, wanted, atol=1e-5)


@pytest.mark.parametrize(
    ("kept", "channels", "flags", "apart"),
    [
        ("front", 1, ("--azimuth", 180), "90 degrees"),
        ("front", 1, (), "90 degrees"),
        ("ring", 1, ("--azimuth", 0, "--elevation", 60), "60 degrees"),
        ("one", 6, (), "110 degrees"),
        ("ring", 6, (), None),
    ],
)
def test_a_direction_that_the_set_lacks_is_named(
    listener, play, tmp_path, capsys, kept, channels, flags, apart
):
    azimuths = {"front": range(-90, 91, 30), "ring": range(0, 360, 30), "one": [0]}[kept]
    directions = ring(azimuths, 0)
    write_sofa(tmp_path / "set.sofa", HrirSet(listener.nearest(directions), directions, RATE), "")
    soundfile.write(tmp_path / "a.flac", noise(channels, 5_000).T, RATE)
    play(tmp_path / "a.flac", *flags)
    said = capsys.readouterr().err
    assert (apart in said and "complete_hrtf" in said) if apart else "warning" not in said


@pytest.mark.parametrize("direction", [(90, 0), (300, 0)])
def test_ambix_sounds_like_the_source_that_it_holds(listener, play, tmp_path, capsys, direction):
    x, y, z = to_vectors(direction)
    soundfile.write(path := tmp_path / "a.flac", noise(1).T * [1, y, z, x], RATE, "PCM_24")
    play(path)
    assert "loudspeakers FL FR BL BR. If it is Ambisonics" in capsys.readouterr().err
    heard, wanted = play(path, "--ambix"), render(listener, noise(1)[0], RATE, *direction)
    assert "warning" not in capsys.readouterr().err
    hz, cross = zip(
        *(signal.csd(*one, fs=RATE, nperseg=512) for one in (heard, wanted)), strict=True
    )
    bass = (hz[0] > 100) & (hz[0] < 500)
    assert np.angle(cross[0][bass]) == pytest.approx(np.angle(cross[1][bass]), rel=0.3)
    near = int(y < 0)
    assert heard[near].std() == pytest.approx(wanted[near].std(), rel=0.3)
    assert heard[near].std() > 2.5 * heard[1 - near].std()


def test_a_sound_too_long_for_wav_is_written_as_rf64(play, tmp_path, monkeypatch):
    soundfile.write(tmp_path / "a.wav", noise(6).T, RATE)
    monkeypatch.setattr(audio, "_WAV_SAMPLES", 100_000)
    assert play(tmp_path / "a.wav").shape == (2, 70_255)
    assert soundfile.info(tmp_path / "out.wav").format == "RF64"


@pytest.mark.parametrize(
    ("channels", "spoil", "flags", "message"),
    [
        (4, None, (), "does not say which loudspeaker"),
        (1, None, ("--stereo-pair",), "is mono"),
        (6, None, ("--azimuth", 30), "Leave out --azimuth"),
        (6, "nan", (), "holds NaN"),
        (6, "cut", (), "truncated"),
    ],
)
def test_what_cannot_be_played_leaves_the_old_output(
    play, tmp_path, capsys, channels, spoil, flags, message
):
    path, sound = tmp_path / ("a.flac" if spoil == "cut" else "a.wav"), noise(channels)
    sound[0, -1] = np.nan if spoil == "nan" else 0
    soundfile.write(path, sound.T, RATE, None if spoil == "cut" else "FLOAT")
    if spoil == "cut":
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    (tmp_path / "out.wav").write_bytes(b"earlier")
    assert play(path, *flags) == 2
    error = capsys.readouterr().err
    assert message in error and path.name in error and "--channels" not in error
    assert (tmp_path / "out.wav").read_bytes() == b"earlier" and len([*tmp_path.iterdir()]) == 3
