"""What phones and recorders save, made by ffmpeg and libsndfile."""

import shutil
import struct
import subprocess

import numpy as np
import pytest
import soundfile
from helpers import RATE
from scipy import signal

from hrtf_jax import InputError
from hrtf_jax.io.audio import read_audio
from hrtf_jax.io.recordings import read_recording

# Quiet and then loud, so that a variable bit rate varies.
SOUND = (
    np.random.default_rng(0).uniform(-0.4, 0.4, (2, 3 * RATE)) * np.linspace(0, 1, 3 * RATE) ** 4
)
SOUND = (signal.lfilter(*signal.butter(4, 0.2), SOUND) * 2**15).round() / 2**15


def converted(folder, name, *options, before=()):
    if not shutil.which("ffmpeg"):
        pytest.skip("needs ffmpeg")
    soundfile.write(folder / "in.wav", SOUND.T, RATE)
    command = ["ffmpeg", "-v", "error", *before, "-i", folder / "in.wav", *options, folder / name]
    subprocess.run(command, check=True)
    return folder / name


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.m4a", ("-c:a", "alac")),
        ("a.caf", ("-c:a", "alac")),
        ("a.mov", ("-c:a", "pcm_s24le")),
        ("a.mka", ("-c:a", "flac")),
    ],
)
def test_lossless_containers_are_exact(tmp_path, name, options):
    audio = read_audio(converted(tmp_path, name, *options))
    np.testing.assert_array_equal(audio.samples, SOUND)
    assert (audio.sample_rate, audio.lossy) == (RATE, False)


@pytest.mark.parametrize(
    ("name", "options", "before"),
    [
        ("a.m4a", (), ()),
        ("a.aac", (), ()),
        ("a.webm", (), ()),
        ("a.mp3", ("-q:a", "4", "-write_xing", "0"), ()),
        ("video.mp4", (), ("-f", "lavfi", "-i", "testsrc=d=4:s=32x32")),
    ],
)
def test_lossy_containers_are_whole(tmp_path, name, options, before):
    audio = read_audio(converted(tmp_path, name, *options, before=before))
    assert audio.lossy
    assert audio.samples.shape[-1] / audio.sample_rate == pytest.approx(3, abs=0.06)
    assert audio.samples.std(-1) == pytest.approx(SOUND.std(-1), rel=0.15)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.wav", ("-rf64", "always")),
        ("a.w64", ()),
        ("a.webm", ()),
        ("a.m4a", ("-movflags", "faststart")),
    ],
)
def test_a_cut_off_container_is_refused(tmp_path, name, options):
    path = converted(tmp_path, name, *options)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="truncated"):
        read_audio(path)


def test_a_title_in_a_legacy_code_page_is_harmless(tmp_path):
    path = converted(tmp_path, "a.m4a", "-c:a", "alac", "-metadata", "title=Juergen")
    path.write_bytes(path.read_bytes().replace(b"Juergen", b"J\xfcrgen "))
    np.testing.assert_array_equal(read_audio(path).samples, SOUND)


def test_a_playlist_is_not_followed(tmp_path):
    soundfile.write(tmp_path / "other.wav", SOUND.T, RATE)
    (tmp_path / "a.m4a").write_text("ffconcat version 1.0\nfile other.wav\n")
    with pytest.raises(InputError, match="not audio"):
        read_audio(tmp_path / "a.m4a")


def test_a_flac_of_unknown_length(tmp_path):
    soundfile.write(tmp_path / "a.flac", SOUND.T, RATE)
    content = bytearray((tmp_path / "a.flac").read_bytes())
    content[22:26] = bytes(4)  # The count of samples in STREAMINFO.
    (tmp_path / "a.flac").write_bytes(content)
    np.testing.assert_array_equal(read_audio(tmp_path / "a.flac").samples, SOUND)


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
@pytest.mark.parametrize("stated", [0, 24_000, 0xFFFF_FFFF])
def test_a_wav_whose_header_was_never_finished(tmp_path, subtype, stated):
    soundfile.write(tmp_path / "a.wav", SOUND.T, RATE, subtype)
    content = bytearray((tmp_path / "a.wav").read_bytes())
    struct.pack_into("<I", content, content.index(b"data") + 4, stated)
    struct.pack_into("<I", content, 4, min(stated + 36, 0xFFFF_FFFF))
    (tmp_path / "a.wav").write_bytes(content)
    np.testing.assert_array_equal(read_audio(tmp_path / "a.wav").samples, SOUND)


@pytest.mark.parametrize("tag", [b"LIST" + struct.pack("<I", 9_000), b"ID3\4\0\0\0\0"])
def test_a_tag_after_the_samples_is_not_sound(tmp_path, tag):
    soundfile.write(tmp_path / "a.wav", SOUND.T, RATE)
    with (tmp_path / "a.wav").open("ab") as file:
        file.write(tag + b"x" * 9_000)
    np.testing.assert_array_equal(read_audio(tmp_path / "a.wav").samples, SOUND)


def test_two_of_many_channels(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.vstack([0 * SOUND, SOUND[::-1]]).T, RATE)
    np.testing.assert_array_equal(read_audio(tmp_path / "a.wav", (4, 3)).samples, SOUND)
    with pytest.raises(InputError, match=r"4 channels.*--channels"):
        read_recording(tmp_path / "a.wav", None)
    with pytest.raises(InputError, match=r"4 channels. Export at most 2.$"):
        read_audio(tmp_path / "a.wav")
    with pytest.raises(InputError, match="none numbered 5"):
        read_audio(tmp_path / "a.wav", (1, 5))


@pytest.mark.parametrize("name", ["lossless.m4a", "unknown_length.flac", "data_size_zero.wav"])
def test_files_that_others_made(data, name):
    original = read_audio(data / "faults" / "clean" / "recording.flac")
    np.testing.assert_array_equal(read_audio(data / "files" / name).samples, original.samples)


def with_tracks(folder, name, *tracks):
    """Each of these filters makes a track of `SOUND`."""
    graph = ";".join(f"[0:a]{track}[t{number}]" for number, track in enumerate(tracks))
    mapped = [word for number in range(len(tracks)) for word in ("-map", f"[t{number}]")]
    return converted(folder, name, "-filter_complex", graph, *mapped, "-c:a", "pcm_s16le")


def test_a_video_with_a_track_for_each_input(tmp_path):
    left, right, silent = "pan=mono|c0=c0", "pan=mono|c0=c1", "pan=mono|c0=0*c0"
    for name, tracks, channels in (
        ("two.mkv", (left, right), None),
        ("labelled.mov", ("pan=FR|c0=c1", "pan=FL|c0=c0"), None),
        ("stereo_first.mov", ("anull", silent), None),
        ("stereo_last.mov", (silent, "anull"), (2, 3)),
        ("four.mov", (silent, right, silent, left), (4, 2)),
    ):
        heard = read_recording(with_tracks(tmp_path, name, *tracks), channels)
        np.testing.assert_array_equal(heard.samples, SOUND)
    with pytest.raises(InputError, match=r"four\.mov: has 4 channels. Choose"):
        read_recording(tmp_path / "four.mov", None)
    with pytest.raises(InputError, match="differ in their start"):
        read_recording(with_tracks(tmp_path, "late.mkv", left, f"{right},asetpts=PTS+0.1/TB"), None)


@pytest.mark.parametrize("suffix", ["wav", "flac", "aiff", "ogg", "mp3"])
def test_a_truncated_file_is_refused(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    soundfile.write(path, np.random.default_rng(0).uniform(-0.5, 0.5, (90_000, 2)), 44_100)
    assert read_audio(path).samples.shape == (2, 90_000)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match="truncated"):
        read_audio(path)


def test_an_overlong_file_is_refused_before_it_is_loaded(tmp_path, monkeypatch):
    size = 21 * 60 * 8_000
    header = struct.pack(
        "<4sI4s4sIHHIIHH4sI",
        b"RIFF",
        size + 36,
        b"WAVE",
        b"fmt ",
        16,
        1,
        1,
        8_000,
        8_000,
        1,
        8,
        b"data",
        size,
    )
    (tmp_path / "a.wav").write_bytes(header + bytes(size))
    monkeypatch.delattr(soundfile.SoundFile, "read")
    with pytest.raises(InputError, match=r"21\.0 minutes"):
        read_audio(tmp_path / "a.wav")


@pytest.mark.parametrize("suffix", ["flac", "mp3", "wav"])
def test_an_empty_file_is_called_so_and_nothing_else_is_printed(tmp_path, capfd, suffix):
    (path := tmp_path / f"a.{suffix}").touch()
    with pytest.raises(InputError, match="is empty"):
        read_audio(path)
    assert capfd.readouterr() == ("", "")
