"""The players' files: through PipeWire and OpenAL Soft, and by Equalizer APO's rules."""

import ctypes.util
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyloudnorm
import pytest
import soundfile
import soxr
from helpers import ROOT, densely
from scipy import signal

from benchmarks.headphones import third_octaves_db
from hrtf_jax import Equaliser, complete_hrtf, equalised, write_players, write_sofa
from hrtf_jax.dsp.alignment import correlation_itd_us
from hrtf_jax.dsp.directions import to_vectors
from hrtf_jax.dsp.resampling import resample

AZIMUTHS = {"FL": 30, "FR": 330, "FC": 0, "LFE": 0, "RL": 150, "RR": 210, "SL": 90, "SR": 270}
EQUALISER = Equaliser(np.array([[1, 0.5, 0], [0.3, 0, -0.2]], np.float32), 48_000)


def expected(sound, channels):
    """Each channel's response at the two ears, at 48 kHz."""
    if sound is EQUALISER:
        return np.eye(2)[:, :, None] * sound.taps
    picked = sound.nearest(to_vectors([(AZIMUTHS[one], 0) for one in channels]))
    return soxr.resample(picked.reshape(-1, 256).T, 44_100, 48_000).T.reshape(len(picked), 2, -1)


def assert_heard(heard, played, responses):
    wanted = signal.fftconvolve(played[:, None], responses, axes=-1).sum(0)
    lag = signal.correlate(heard[0], wanted[0], "valid").argmax()
    heard = heard[:, lag : lag + wanted.shape[-1]]
    gain = np.sum(heard * wanted) / np.sum(wanted**2)
    assert 0.01 < gain < 1 and np.std(heard / gain - wanted) < 0.01 * wanted.std()


def assert_at_a_sane_level(heard, played, rate=48_000):
    """By pyloudnorm, it is at most 12 dB quieter than the channels themselves, and no louder."""
    meter = pyloudnorm.Meter(rate, block_size=0.1)
    ears, channels = (
        10 * np.log10(sum(10 ** (meter.integrated_loudness(one) / 10) for one in sound))
        for sound in (heard, played)
    )
    assert -12 < ears - channels < 0


def noise(channels):
    return np.random.default_rng(0).normal(0, 0.05, (channels, 12_000))


def test_hesuvi_finds_each_rate_in_its_folder(listener, tmp_path):
    write_players(tmp_path, listener, "me")
    for name, rate in (("hrir/me.wav", 48_000), ("hrir/44/me.wav", 44_100)):
        info = soundfile.info(tmp_path / "hesuvi" / name)
        assert (info.channels, info.samplerate) == (14, rate)


def through_apo(config, channels, device="USB DAC Headphones {0c}", stage="post-mix"):
    """The commands that are used, as the configuration reference describes them."""
    names, running = list(channels), [True]
    facts = {"sampleRate": 48_000, "outputChannelCount": len(names)}
    selected = {"Device": True, "Stage": stage != "pre-mix"}
    for line in config.read_text(encoding="utf-8").splitlines():
        command, words = line.split(":")[0], line.split()[1:]
        if command == "Device":
            patterns = [one.split() for one in " ".join(words).lower().split(";")]
            selected[command] = any(all(word in device.lower() for word in one) for one in patterns)
        elif command == "Stage":
            selected[command] = stage in words
        elif line.startswith("#") or not all(selected.values()):
            continue
        elif command in ("If", "Else", "EndIf"):
            tests = zip(words[::4], words[2::4], strict=True)  # Each is "a == b", joined by "or".
            true = (
                any(facts[a] == int(b) for a, b in tests) if command == "If" else not running.pop()
            )
            running += [true] * (command != "EndIf")
        elif all(running) and command == "Copy":
            before = channels | {"0.0": 0 * channels["L"]}
            for target, terms in (word.split("=") for word in words):
                channels[target] = sum(before[term] for term in terms.split("+"))
        elif all(running) and command == "Channel":
            chosen = words
        elif all(running):
            taps, rate = soundfile.read(config.parent / words[0])
            assert (command, rate) == ("Convolution", 48_000)
            for name, one in zip(chosen, taps.T, strict=True):
                channels[name] = signal.lfilter(one, 1, channels[name])
    assert not any(channels[name].any() for name in names[2:])
    return np.stack([channels["L"], channels["R"]])


@pytest.mark.parametrize(("surround", "count"), [(True, 8), (True, 2), (False, 2)])
def test_equalizer_apo_routes_each_channel(listener, tmp_path, surround, count):
    sound, played = listener if surround else EQUALISER, noise(count)
    write_players(tmp_path, sound)
    names = ["L", "R", "C", "LFE", "RL", "RR", "SL", "SR"]
    channels = dict(zip(names, np.pad(played, [(0, 0), (999, 999)]), strict=False))
    heard = through_apo(tmp_path / "equalizer_apo.txt", channels)
    assert_heard(heard, played, expected(sound, list(AZIMUTHS)[:count]))
    assert_at_a_sane_level(heard, played)


@pytest.mark.parametrize(
    ("given", "device", "stage", "filtered"),
    [
        (None, "Realtek(R) Audio Speakers {1a}", "post-mix", False),
        (None, "USB Audio Headset Microphone {2b}", "capture", False),
        (None, "USB DAC Headphones {0c}", "pre-mix", False),
        ("Kopfhörer (Realtek(R) Audio)", "Realtek(R) Audio Kopfhörer {3d}", "post-mix", True),
        ("Kopfhörer (Realtek(R) Audio)", "Realtek(R) Audio Lautsprecher {4e}", "post-mix", False),
        ("DAC\r\nDevice: all", "Realtek(R) Audio Speakers {1a}", "post-mix", False),
    ],
)
def test_equalizer_apo_keeps_to_the_headphones(tmp_path, given, device, stage, filtered):
    write_players(tmp_path, EQUALISER, **({"device": given} if given else {}))
    heard = through_apo(
        tmp_path / "equalizer_apo.txt", dict(zip("LR", noise(2), strict=True)), device, stage
    )
    assert np.array_equal(heard, noise(2)) != filtered


# A program that knows nothing of HRTFs, and plays a click from a direction.
OPENAL = """import ctypes as c, ctypes.util, os, sys, time
al = c.CDLL(os.getenv("OPENAL_LIBRARY") or c.util.find_library("openal"))
def call(name, *arguments):
    getattr(al, name).restype = c.c_void_p
    return c.c_void_p(getattr(al, name)(*arguments))
device = call("alcOpenDevice", None)
call("alcMakeContextCurrent", context := call("alcCreateContext", device, None))
source, buffer, state = c.c_uint(), c.c_uint(), c.c_int()
call("alGenSources", 1, c.byref(source)), call("alGenBuffers", 1, c.byref(buffer))
call("alBufferData", buffer, 0x1101, (c.c_short * 6000)(*[0] * 2000, 8192), 12000, 48000)
call("alSourcei", source, 0x1009, buffer)
ahead, left, up = map(float, sys.argv[1:])
call("alSource3f", source, 0x1004, *map(c.c_float, (-left, up, -ahead)))
call("alSourcePlay", source)
while state.value != 0x1014:
    time.sleep(0.02), call("alGetSourcei", source, 0x1010, c.byref(state))
call("alcMakeContextCurrent", None), call("alcDestroyContext", context)
call("alcCloseDevice", device)
"""
TO_A_FILE = "drivers = wave\nchannels = stereo\nsample-type = float32\n[wave]\nfile = heard.wav\n"


@pytest.mark.skipif(not ctypes.util.find_library("openal"), reason="needs libopenal1")
def test_openal_soft_plays_the_set_by_the_steps_in_the_manual(listener, tmp_path):
    """OPENAL_LIBRARY chooses another version."""
    dense, equaliser = densely(listener), EQUALISER._replace(taps=np.array([[1, 0.5], [0.6, 0.1]]))
    write_players(tmp_path, dense, "me", equaliser)
    (folder := tmp_path / ".local/share/openal/hrtf").mkdir(parents=True)
    shutil.copy(tmp_path / "me.mhr", folder)
    manual = (ROOT / "docs" / "listening.md").read_text(encoding="utf-8")
    (tmp_path / ".alsoftrc").write_text(re.search(r"```ini\n(.*?)```", manual, re.DOTALL)[1])
    directions = to_vectors([(0, 0), (60, 0), (250, 0), (0, 45), (180, -30)])
    environment = {"HOME": str(tmp_path), "OPENAL_LIBRARY": os.getenv("OPENAL_LIBRARY", "")}
    (tmp_path / "device.conf").write_text(TO_A_FILE)
    environment["ALSOFT_CONF"], clicks = str(tmp_path / "device.conf"), []
    for direction in directions:
        command = sys.executable, "-c", OPENAL, *map(str, direction)
        subprocess.run(command, env=environment, cwd=tmp_path, check=True, timeout=60)
        played, rate = soundfile.read(tmp_path / "heard.wav")
        peak = np.abs(played).max(-1).argmax()
        clicks.append(resample(played[peak - 500 : peak + 1_000].T, rate, 44_100))
    heard = np.stack(clicks)
    wanted = equalised(dense, equaliser).nearest(directions)
    error_db = third_octaves_db(heard) - third_octaves_db(wanted)
    assert np.abs(error_db - error_db.mean()).max() < 1.5
    np.testing.assert_allclose(correlation_itd_us(heard), correlation_itd_us(wanted), atol=25)
    played, unit = (
        noise(1),
        heard[0] * 48_000 / 44_100 / 0.25,
    )  # The click has a quarter of full scale.
    assert_at_a_sane_level(signal.fftconvolve(played, unit, axes=-1), played, 44_100)


def test_the_loudest_response_for_openal_has_unit_energy_as_makemhrs_does(listener, tmp_path):
    write_players(tmp_path, listener, "me")
    content, header = (tmp_path / "me.mhr").read_bytes(), 19
    rings = content[header : header + content[header - 1]]
    raw = np.frombuffer(content, np.uint8, sum(rings) * 128 * 2 * 3, header + len(rings))
    taps = np.pad(raw.reshape(-1, 3), [(0, 0), (1, 0)]).view("<i4").reshape(-1, 128, 2) / 2**31
    assert np.sum(taps**2, 1).max() == pytest.approx(1, abs=1e-4)


class PipeWire:
    """A private server. It has no session manager, so ports and links are made here."""

    def __init__(self, stack, config):
        home = stack.enter_context(tempfile.TemporaryDirectory())  # A socket's path must be short.
        Path(home, "pipewire/pipewire.conf.d").mkdir(parents=True)
        shutil.copy(config, f"{home}/pipewire/pipewire.conf.d/hrtf_jax.conf")
        self.stack = stack
        self.env = {"PATH": os.environ["PATH"], "XDG_RUNTIME_DIR": home, "XDG_CONFIG_HOME": home}
        self.start("pipewire")
        # Long blocks, so that a busy machine drops none.
        self.until("pw-metadata", "-n", "settings", "0", "clock.force-quantum", "8192")

    def start(self, *command):
        process = self.stack.enter_context(subprocess.Popen(command, env=self.env))
        self.stack.callback(process.terminate)
        return process

    def stream(self, node, channels, *flags):
        layout = "--channel-map", ",".join(channels), "--channels", str(len(channels))
        return self.start("pw-cat", "--target", "0", "-P", f"{{node.name={node}}}", *layout, *flags)

    def until(self, *command, printing=""):
        for _ in range(200):
            done = subprocess.run(command, env=self.env, capture_output=True, text=True, timeout=30)
            if not done.returncode and printing in done.stdout:
                return
            time.sleep(0.05)
        raise AssertionError(f"{command}: {done.stderr}")

    def give_ports(self, node, direction, channels):
        layout = f"channels={len(channels)} position=[{' '.join(channels)}]"
        audio = f"mediaType=audio mediaSubtype=raw format=F32P rate=48000 {layout}"
        config = f"{{direction={direction} mode=dsp format={{{audio}}}}}"
        self.until("pw-cli", "set-param", node, "PortConfig", config, printing="Object")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pipewire"), reason="needs pipewire-bin")
@pytest.mark.parametrize("kind", ["surround", "equaliser"])
def test_pipewire_plays_through_the_config(listener, tmp_path, kind):
    sound, sink, ears = (
        listener if kind == "surround" else EQUALISER,
        f"hrtf_jax.{kind}",
        ["FL", "FR"],
    )
    channels, folder = list(AZIMUTHS) if kind == "surround" else ears, tmp_path / 'Zoë "a} #\\b'
    played = noise(len(channels))
    write_players(folder, sound, folder.name)
    soundfile.write(tmp_path / "in.wav", np.pad(played.T, [(96_000, 48_000), (0, 0)]), 48_000)
    with ExitStack() as stack:
        server = PipeWire(stack, folder / "pipewire.conf")
        server.stream("ears", ears, "--record", "--format", "f32", tmp_path / "out.wav")
        player = server.stream("film", channels, "--playback", tmp_path / "in.wav")
        for output, into, port, names in (
            (f"{sink}.output", "ears", "input", ears),
            ("film", sink, "playback", channels),
        ):
            server.give_ports(output, "Output", names)
            server.give_ports(into, "Input", names)
            for name in names:
                server.until("pw-link", f"{output}:output_{name}", f"{into}:{port}_{name}")
        player.wait(30)
    heard = soundfile.read(tmp_path / "out.wav")[0].T
    assert_heard(heard, played, expected(sound, channels))
    assert_at_a_sane_level(heard, played)


@pytest.fixture(scope="module")
def whole_set(listener):
    return complete_hrtf(listener, prior="gaussian").resampled(48_000)


@pytest.mark.parametrize("player", ["ffmpeg", "mpv"])
@pytest.mark.parametrize(("count", "pole"), [(2, 1), (2, 0.1), (6, 1), (8, 1)])
def test_the_manuals_command_plays_any_layout_at_a_sane_level(
    whole_set, tmp_path, player, count, pole
):
    """libmysofa would scale the set by its first direction, which is straight below."""
    if not shutil.which(player):
        pytest.skip(f"needs {player}")
    hrirs = np.concatenate([pole * whole_set.hrirs[:1], whole_set.hrirs[1:]])
    write_sofa(tmp_path / "me.sofa", whole_set._replace(hrirs=hrirs), "")
    played = 0.5 * noise(count)
    soundfile.write(tmp_path / "film.wav", played.T, 48_000)
    manual = (ROOT / "docs" / "listening.md").read_text(encoding="utf-8").replace("\\\n", "")
    line = re.search(rf"^{player} .*sofalizer.*", manual, re.MULTILINE)[0].replace(".mkv", ".wav")
    to_a_file = ["--no-config", "--ao=pcm", "--ao-pcm-file=binaural.wav"] * (player == "mpv")
    command = [*shlex.split(line), *to_a_file]
    subprocess.run(command, check=True, cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL)
    assert_at_a_sane_level(soundfile.read(tmp_path / "binaural.wav")[0].T, played)
