"""`record` on Windows and macOS, against a PortAudio that behaves as theirs is documented to."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import cli, fail_to_import_sounddevice

from hrtf_jax import Audio, InputError
from hrtf_jax.capture.devices import DeviceLost, Port, SoundCards
from hrtf_jax.capture.dialogue import Dialogue
from hrtf_jax.capture.setup import Rig, choose_port, with_level
from hrtf_jax.capture.transfer import Transfer

SYSTEMS = ["MME", "Windows DirectSound", "ASIO", "Windows WASAPI", "Windows WDM-KS", "Core Audio"]
RATE, BLOCK = 48_000, 4_800
SOUND = Audio(np.random.default_rng(0).uniform(-0.1, 0.1, (1, RATE)).astype(np.float32), RATE)
FLAGS = ("input_overflow", "input_underflow", "output_overflow", "output_underflow")


def on_windows(name, inputs=0, outputs=0):
    return [(name, system, inputs, outputs) for system in (0, 1, 3, 4)]


class PortAudioError(Exception):
    pass


class PortAudio:
    """A `sounddevice` whose input n hears n times the sum of the outputs. It runs at once."""

    PortAudioError = PortAudioError

    def __init__(self, plugged):
        self.plugged, self.open, self.used, self.flagged = plugged, [], [], {}
        self.permitted, self.streams_at_once = True, 2
        self.default = SimpleNamespace(device={"input": 0, "output": 0})
        self._initialize()

    def _terminate(self):
        assert not self.open

    def _initialize(self):
        self.listed = sorted(self.plugged, key=lambda device: device[1])

    def query_devices(self, number=None):
        keys = "name", "hostapi", "max_input_channels", "max_output_channels"
        devices = [
            dict(zip(keys, one, strict=True), index=index, default_samplerate=float(RATE))
            for index, one in enumerate(self.listed)
        ]
        return devices if number is None else devices[number]

    def query_hostapis(self):
        def last(system, kind):
            devices = self.query_devices()
            own = [d for d in devices if d["hostapi"] == system and d[f"max_{kind}_channels"]]
            return own[-1]["index"] if own else -1

        return [
            {"name": name}
            | {f"default_{kind}_device": last(n, kind) for kind in ("input", "output")}
            for n, name in enumerate(SYSTEMS)
        ]

    def check(self, side, device, channels, samplerate, **_):
        _, system, *counts = self.listed[device]
        shared = SYSTEMS[system] == "Windows WASAPI"
        if not any(one is self.listed[device] for one in self.plugged):
            raise PortAudioError("Device unavailable")
        if channels > counts[side] or (shared and (channels, samplerate) != (counts[side], RATE)):
            raise PortAudioError("Invalid number of channels")

    def check_input_settings(self, **settings):
        self.check(0, **settings)

    def check_output_settings(self, **settings):
        self.check(1, **settings)

    def Stream(self, callback, device, channels, **settings):
        for side, count in enumerate(channels):
            if count:
                self.check(side, device, count, **settings)
        name, system, *_ = self.listed[device]
        if self.open and (system == 2 == self.open[0].system or self.streams_at_once == 1):
            raise PortAudioError("Device unavailable")
        stream = SimpleNamespace(callback=callback, channels=channels, system=system)
        stream.start, stream.close = lambda: self.run(stream), lambda: self.open.remove(stream)
        self.open.append(stream)
        self.used.append(name)
        return stream

    def InputStream(self, channels, **settings):
        return self.Stream(channels=(channels, 0), **settings)

    def OutputStream(self, channels, **settings):
        return self.Stream(channels=(0, channels), **settings)

    def run(self, started):
        sounding, air = started.channels[1], np.zeros((BLOCK, 1), np.float32)
        for number in range(150 if sounding else 1):
            status = SimpleNamespace(**{flag: self.flagged.get(number) == flag for flag in FLAGS})
            heard = air * self.permitted
            for stream in reversed(self.open) if sounding else [started]:
                inputs, outputs = stream.channels
                played = np.full((BLOCK, outputs), np.nan, np.float32)
                blocks = [heard * np.arange(1, inputs + 1)] * bool(inputs) + [played] * bool(
                    outputs
                )
                stream.callback(*blocks, BLOCK, None, status)
                air = played.sum(1, keepdims=True) if outputs else air


@pytest.fixture
def plug(monkeypatch):
    def plug(*devices):
        monkeypatch.setitem(sys.modules, "sounddevice", audio := PortAudio([*devices]))
        return audio, SoundCards()

    return plug


def scripted(*answers):
    """An answer may be a function. When they run out, Enter is pressed."""
    said, waiting = [], [*answers]

    def read(_):
        answer = waiting.pop(0) if waiting else ""
        return answer() if callable(answer) else answer

    return Dialogue(read, said.append), said


def ports(cards, speaker, microphones, inputs=(1, 2)):
    talk, _ = scripted()
    return (
        choose_port(talk, cards, "output", "it", 1, speaker, (2,)),
        choose_port(talk, cards, "input", "them", 2, microphones, inputs),
    )


def assert_heard(recording, inputs):
    np.testing.assert_allclose(
        recording.samples[:, BLOCK : BLOCK + RATE], np.outer(inputs, SOUND.samples)
    )


def test_windows_lists_each_device_once_and_still_takes_an_old_number(plug):
    loopback = "Speakers [Loopback]", 3, 2, 0
    _, cards = plug(*on_windows("Webcam", 2), loopback, *on_windows("Interface", 2))
    talk, said = scripted()
    assert choose_port(talk, cards, "input", "them", 2).device.name == "Interface (Windows WASAPI)"
    assert [line.split()[1] for line in said[0].splitlines()] == ["Webcam", "Interface"]
    for typed, name in (("webcam", "Webcam (Windows WASAPI)"), ("0", "Webcam (MME)")):
        assert choose_port(talk, cards, "input", "them", 2, typed).device.name == name


def test_wasapi_opens_an_interface_of_many_channels(plug):
    _, cards = plug(*on_windows("Line", 8), *on_windows("Speakers", 0, 6))
    assert_heard(cards.play(SOUND, *ports(cards, "speakers", "line", (4, 3))), (4, 3))


@pytest.mark.parametrize(("system", "streams"), [(2, 2), (5, 1)])
def test_a_driver_that_allows_one_stream_gets_a_duplex_one(plug, system, streams):
    audio, cards = plug(("Interface", system, 4, 4))
    audio.streams_at_once = streams
    assert_heard(cards.play(SOUND, *ports(cards, "interface", "interface")), (1, 2))
    assert not audio.open


def test_two_asio_devices_are_refused_with_the_reason(plug):
    _, cards = plug(("One", 2, 2, 2), ("Other", 2, 2, 2))
    with pytest.raises(InputError, match="ASIO opens one device at a time"):
        cards.play(SOUND, *ports(cards, "one", "other"))


def test_devices_that_come_and_go_are_found_again_by_name(plug):
    audio, cards = plug(*on_windows("Speakers", 0, 2), *on_windows("Line", 2))
    speaker, microphones = ports(cards, "speakers", "line")
    talk, _ = scripted(lambda: audio.plugged.extend(on_windows("Headphones", 0, 2)) or "again")
    headphones = choose_port(talk, cards, "output", "them", 2)
    cards.play(SOUND, Port(headphones.device, (1,)), microphones)
    assert audio.used == ["Line", "Headphones"]
    audio.plugged[:4] = on_windows("Speakers", 0, 2)  # Unplugged, and plugged in again.
    assert_heard(cards.play(SOUND, speaker, microphones), (1, 2))
    del audio.plugged[:4]
    with pytest.raises(DeviceLost, match=r"Speakers \(Windows WASAPI\): .*no longer there"):
        cards.play(SOUND, speaker, microphones)
    assert not audio.open


@pytest.mark.parametrize("flag", FLAGS)
def test_the_driver_s_flags_count_only_within_the_take(plug, flag):
    audio, cards = plug(("Interface", 5, 2, 2))
    audio.flagged = {0: flag, 30: flag, 140: flag}
    recording, _ = Rig(cards, *ports(cards, "0", "0")).take(SOUND.samples, wait_s=0)
    assert recording.gaps_s == pytest.approx([0.55])


@pytest.mark.parametrize(("kind", "lost_s"), [("input", 0.03), ("output", 0.03), ("input", 0)])
def test_wasapi_s_lost_samples_show_in_the_times_of_its_callbacks(kind, lost_s):
    """The callbacks jitter, the clocks drift, and a stall at 1 s is made up for."""
    transfer, rng = Transfer(SOUND, RATE, [1], RATE, [1, 2], timed=True), np.random.default_rng(0)
    silent = SimpleNamespace(**dict.fromkeys(FLAGS, False))
    for due_s in np.arange(1, 500) / 100:
        for side, callback in (("output", transfer.give), ("input", transfer.take)):
            now_s = due_s * 1.00025 + rng.exponential(0.01) + lost_s * (side == kind and due_s > 3)
            times = SimpleNamespace(currentTime=max(now_s, 1.15) if due_s > 1 else now_s)
            callback(np.zeros((RATE // 100, 2), np.float32), RATE // 100, times, silent)
    assert transfer.run([]).gaps_s == pytest.approx([3] * bool(lost_s), abs=0.1)


def test_only_wasapi_is_judged_by_its_times(plug, monkeypatch):
    asked = []
    monkeypatch.setattr(Transfer, "run", lambda transfer, _: asked.append(transfer._timed))
    _, cards = plug(("Windows", 3, 2, 2), ("Mac", 5, 2, 2))
    for name in "01":
        cards.play(SOUND, *ports(cards, name, name))
    assert asked == [True, False]


def test_a_microphone_that_macos_does_not_permit_is_named(plug, monkeypatch):
    audio, cards = plug(("Interface", 5, 2, 2))
    monkeypatch.setattr("hrtf_jax.capture.setup.sys", SimpleNamespace(platform="darwin"))
    rig = Rig(cards, *ports(cards, "0", "0"))
    with_level(scripted()[0], rig)
    audio.permitted = False
    with pytest.raises(InputError, match="Privacy & Security > Microphone"):
        with_level(scripted()[0], rig)


def test_a_portaudio_that_cannot_start_shows_no_traceback(tmp_path, capsys, monkeypatch):
    error = PortAudioError("Error initializing PortAudio: Unanticipated host error")
    fail_to_import_sounddevice(monkeypatch, error)
    assert cli("record", "--out", tmp_path) == 1
    assert "PortAudio could not start (Error initializing" in capsys.readouterr().err
