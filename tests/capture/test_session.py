"""The session's logic, with a room that answers at once in place of the sound cards."""

import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from helpers import RATE, cli, fail_to_import_sounddevice
from living_room import Cards, LivingRoom, User

from hrtf_jax import Audio, InputError, Plan, record_session
from hrtf_jax.capture.devices import Device, DeviceLost, Port
from hrtf_jax.capture.dialogue import length_m
from hrtf_jax.capture.setup import Rig, choose_port, with_level
from hrtf_jax.capture.transfer import Capture
from hrtf_jax.io.tasks import find_tasks
from hrtf_jax.simulation.synthetic import synthetic_voice

STILLS = Plan(turns=0, stills_deg=(0, 90), seconds=10)


@pytest.fixture(scope="module")
def room(listener):
    return LivingRoom(listener, 8)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.slow
def test_an_interrupted_session_resumes_and_no_take_is_lost(room, tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    plan = Plan(Audio(synthetic_voice(np.random.default_rng(0), 2)[None], RATE), 0, (0, 90), 10)
    answers = {"Height of its": ["tall", "19 m", "1,5 m"], "again?": [interrupt]}
    with pytest.raises(KeyboardInterrupt):
        record_session(tmp_path, plan, User(room, answers).talk, Cards(room))
    first = contents(tmp_path / "still_000")
    assert json.loads(first["task.json"])["elevation_deg"] == 13.0

    user = User(room)
    record_session(tmp_path, plan, user.talk, Cards(room))
    assert (tmp_path / "reference" / "recording.wav").exists()  # By Enter alone.
    assert contents(tmp_path / "still_000") == first and "still_000 is there already" in user.said
    assert "Wrong direction" not in user.said and "Swapped" not in user.said

    record_session(tmp_path, plan, User(room, {"again?": ["Y"]}).talk, Cards(room))
    assert contents(tmp_path / "set_aside" / "still_000_1") == first
    assert contents(tmp_path / "still_000") != first
    assert [task.read().direction for task in find_tasks(tmp_path)] == [(0, 0), (90, 0)]


@pytest.mark.slow
def test_a_spoilt_take_is_repeated_and_a_lost_device_keeps_the_others(room, tmp_path):
    cards = Cards(room)

    def from_now(trouble):
        return lambda: setattr(cards, "trouble", trouble) or ""

    def unplugged(_):
        raise DeviceLost

    clipped, clean = from_now(lambda x: x.clip(-x.std(), x.std())), from_now(lambda x: x)
    user = User(room, {"Height of your": [clipped], "again?": [clean, from_now(unplugged)]})
    with pytest.raises(DeviceLost):
        record_session(tmp_path, STILLS, user.talk, cards)
    assert user.said.count("warning: Clipping") == 1
    assert sorted(path.name for path in tmp_path.glob("[!.]*")) == ["set_aside", "still_000"]


@pytest.mark.slow
def test_a_take_with_lost_samples_is_repeated(room, tmp_path):
    cards, play = Cards(room), Cards.play

    def flagged_once(*arguments):
        recording = play(cards, *arguments)
        if "== still_000" in user.said and "lost samples" not in user.said:
            return Capture(*recording).having(gaps_s=(7.0,))
        return recording

    cards.play, user = flagged_once, User(room, {"a reference": ["n"]})
    record_session(tmp_path, Plan(turns=0, stills_deg=(0,), seconds=10), user.talk, cards)
    assert user.said.count("reported lost samples") == 1
    assert (tmp_path / "set_aside" / "still_000_1").exists()


def test_headphones_are_listed_once_plugged_in_and_the_reference_gets_its_own_level(room, tmp_path):
    cards, user = Cards(room), User(room, {"your headphones": ["y"], "another seating": ["n"]})
    usual = cards.devices("output")

    def devices(_):
        plugged = "plug the headphones in" in user.said and "microphones out" not in user.said
        return [Device(8, "Headphones (ALSA)", 2, True)] if plugged else usual

    cards.devices = devices
    cards.trouble = lambda heard: heard * (0.1 if "microphones out" in user.said else 1)
    record_session(tmp_path, Plan(turns=0), user.talk, cards)
    assert "Device for the headphones [8]" in user.said
    assert 0.02 < np.abs(soundfile.read(tmp_path / "reference" / "recording.wav")[0]).max() < 0.5


@pytest.mark.parametrize(
    ("trouble", "advice", "loudest_db"),
    [
        (lambda x: x, "That is good", -37),
        (lambda x: 0 * x, "hear nothing", -31),
        (lambda x: x * [[1], [0]], "right microphone hears nothing", -31),
        (lambda x: (200 * x).clip(-1, 1), "will clip", -49),
        (lambda x: x + np.random.default_rng(0).normal(0, 0.004, x.shape), "noisy", -19),
    ],
)
def test_the_level_rises_from_quiet_and_no_further_than_is_of_use(
    room, trouble, advice, loudest_db
):
    room.sit(0)
    cards, user = Cards(room), User(room)
    cards.trouble, device = trouble, cards.devices("input")[1]
    with_level(user.talk, Rig(cards, Port(device, (1,)), Port(device, (1, 2))))
    levels_db = [20 * np.log10(sound.std()) for sound in cards.played[1:]]
    assert advice in user.said and levels_db[0] < -50 and max(levels_db) < loudest_db
    assert all(np.abs(sound[:, :2_000]).max() < 0.02 * sound.max() for sound in cards.played[1:])


def test_devices_are_chosen_by_number_or_name(room):
    user = User(room, {"Device": ["9", "ALSA", " WEBCAM "]})
    assert choose_port(user.talk, Cards(room), "output", "it", 1).device.number == 3
    assert "names 0 of" in user.said and "names 2 of" in user.said
    with pytest.raises(InputError, match="channels 1 to 2 of Interface"):
        choose_port(user.talk, Cards(room), "input", "it", 2, "7", (2, 3))


@pytest.mark.parametrize("text", ["120", "120cm", "1.2", "1,2 m", "1 m 20 cm", "3 ft 11.244 in"])
def test_lengths_as_people_type_them(text):
    assert length_m(text) == pytest.approx(1.2, abs=1e-4)


@pytest.mark.parametrize("text", ["", "-120", "1 20", "1.2.3", "120 kg", "nan", "1e2"])
def test_what_is_no_length(text):
    with pytest.raises(InputError, match="such as 120 cm"):
        length_m(text)


def test_a_source_that_cannot_serve_is_refused_before_any_sound(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("hrtf_jax.cli.record.SoundCards", lambda: None)
    soundfile.write(tmp_path / "tone.wav", 0.5 * np.sin(np.arange(3 * RATE) * 0.1), RATE)
    soundfile.write(tmp_path / "quiet.wav", np.zeros(3 * RATE), RATE)
    for name in ("tone.wav", "quiet.wav"):
        assert cli("record", "--out", tmp_path / "me", "--source", tmp_path / name) == 2
        assert f"{tmp_path / name}: is " in capsys.readouterr().err


def test_a_missing_portaudio_gets_its_remedy(tmp_path, capsys, monkeypatch):
    fail_to_import_sounddevice(monkeypatch, OSError("PortAudio library not found"))
    assert cli("record", "--out", tmp_path) == 2
    assert "apt install libportaudio2" in capsys.readouterr().err


@pytest.mark.slow
def test_nothing_else_needs_portaudio():
    code = """import hrtf_jax, importlib, pkgutil, sys
for module in pkgutil.walk_packages(hrtf_jax.__path__, "hrtf_jax."):
    module.name.endswith("__") or importlib.import_module(module.name)
sys.exit("sounddevice" in sys.modules)"""
    subprocess.run([sys.executable, "-c", code], check=True)
