"""`record` as a user runs it, through PortAudio and a private PulseAudio server."""

import ctypes.util
import os
import shlex
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
from helpers import RATE, cli, start
from living_room import BLOCK, DISTANCE_M, HEIGHTS_M, LivingRoom, headphone_response

from hrtf_jax import read_sofa
from hrtf_jax.dsp.alignment import align, correlation_itd_us
from hrtf_jax.dsp.conventions import band, decibels
from hrtf_jax.dsp.directions import to_vectors
from hrtf_jax.evaluation.metrics import directional_lsd_db
from hrtf_jax.prior.population import load_population, mean_levels

needs_pulse = pytest.mark.skipif(
    not (
        all(map(shutil.which, ("pulseaudio", "pacat")))
        and ctypes.util.find_library("portaudio")
        and any(Path("/usr/lib").glob("**/alsa-lib/libasound_module_pcm_pulse.so"))
    ),
    reason="needs pulseaudio, pulseaudio-utils, libportaudio2 and libasound2-plugins",
)
pytestmark = [needs_pulse, pytest.mark.slow]
SECONDS = 12


@contextmanager
def pulse():
    """A server whose default output is a loudspeaker, and whose default input is two ears."""
    with tempfile.TemporaryDirectory() as home:  # A socket's path must be short.
        environment = os.environ | {"XDG_RUNTIME_DIR": home, "HOME": home}
        environment |= {"PULSE_SERVER": f"unix:{home}/native", "XDG_CONFIG_HOME": home}
        environment |= {"PULSE_SINK": "speaker", "PULSE_SOURCE": "ears.monitor"}
        Path(home, ".asoundrc").write_text("pcm.room { type pulse }\n")
        sink = f"module-null-sink format=float32le rate={RATE} norewinds=1 sink_name="
        modules = [f"{sink}speaker", f"{sink}ears"]
        modules += [f"module-native-protocol-unix auth-anonymous=1 socket={home}/native"]
        command = ["pulseaudio", "-n", "--exit-idle-time=-1", "--log-target=null"]
        server = subprocess.Popen(command + [f"--load={one}" for one in modules], env=environment)
        try:
            for _ in range(200):
                if not Path(home, "native").exists():
                    time.sleep(0.05)
            yield server, environment
        finally:
            server.kill()
            server.wait()


def put_in_the_loop(room, environment):
    """Until the server ends, the ears hear what the room makes of the loudspeaker."""
    pacat = ["pacat", "--raw", "--format=float32le", f"--rate={RATE}", "--channels=2"]
    options = {"env": environment, "stderr": subprocess.DEVNULL}
    listen = [*pacat, "--record", "--device=speaker.monitor", "--latency-msec=50"]
    played = subprocess.Popen(listen, stdout=subprocess.PIPE, **options)
    sound = [*pacat, "--device=ears", "--latency-msec=400"]
    heard = subprocess.Popen(sound, stdin=subprocess.PIPE, bufsize=0, **options)

    def carry():
        with suppress(BrokenPipeError), played, heard:
            heard.stdin.write(
                bytes(8 * RATE // 5)
            )  # In hand, for when this thread is kept waiting.
            while len(raw := played.stdout.read(8 * BLOCK)) == 8 * BLOCK:
                block = np.frombuffer(raw, np.float32).reshape(-1, 2).T
                heard.stdin.write(room.hear(block).T.astype(np.float32).tobytes())

    threading.Thread(target=carry, daemon=True).start()


def with_a_server(use):
    """Once more if PulseAudio aborts, as it now and then does on an assertion in its locks."""
    for attempt in range(3):
        with pulse() as (server, environment):
            outcome = use(server, environment, f"me{attempt}")
            if server.poll() != -signal.SIGABRT:
                return outcome
    pytest.fail("PulseAudio aborted three times.")


def sit_through(out, environment, room, when_asked=lambda _: None):
    """Answer every question, and return the exit status and all that was printed."""
    flags = "--seconds", SECONDS, "--input-device", "room", "--channels", 1, 2
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with start("record", "--out", out, *flags, env=environment, **pipes) as process:
        watchdog = threading.Timer(900, process.kill)
        watchdog.start()
        said, text = "", ""
        while letter := process.stdout.read(1):
            text += letter
            if text.endswith(" > "):
                room.follow(text)
                when_asked(text)
                print(answer(text.splitlines()[-1], room), file=process.stdin, flush=True)
                said, text = f"{said}{text}\n", ""
        watchdog.cancel()
        return process.wait(), said + text + process.stderr.read()


def answer(question, room):
    answers = {
        "Device for": "room",
        "Height of its middle": f"{HEIGHTS_M[room.place]} m",
        "Its distance": f"{DISTANCE_M} m",
        "Record your headphones": "y",
        "Record another seating": "n",
    }
    return next((text for start, text in answers.items() if question.startswith(start)), "")


def test_a_whole_session_ends_in_a_set_that_is_near_the_listener(listener, tmp_path):
    def session(_, environment, name):
        room = LivingRoom(listener, SECONDS - 2, crossed=True)
        put_in_the_loop(room, environment)
        return room, tmp_path / f"{name}.sofa", *sit_through(tmp_path / name, environment, room)

    room, sofa, status, said = with_a_server(session)
    print(said)
    assert status == 0 and "The left microphone is on input 2" in said
    headphones, personalize = (
        shlex.split(line)[1:] for line in said.splitlines() if line.startswith("  hrtf-jax ")
    )
    assert cli(*headphones) == cli(*personalize) == 0

    places = [(a, room.elevation_deg(place)) for a in range(0, 360, 20) for place in HEIGHTS_M]
    truth, made = room.truth(places), read_sofa(sofa).nearest(to_vectors(places))
    generic = 10 ** (mean_levels(load_population(), to_vectors(places)) / 20)
    ours, unaided = (
        directional_lsd_db(one, align(truth).hrtf) for one in (align(made).hrtf, generic)
    )
    itd_us = np.abs(correlation_itd_us(made) - correlation_itd_us(truth)).mean()
    # Through the headphones, all that is left of the equipment is what both microphones share.
    worn = align(made).hrtf * np.fft.rfft(headphone_response())[:, :-1]
    wanted = (
        align(truth).hrtf / np.sqrt(np.abs(np.fft.rfft(room.chain.microphones, 256)).prod(0))[:-1]
    )
    colour_db = np.mean(decibels(worn) - decibels(wanted), 0)[:, band(700, 10_000)]
    assert ours < 0.7 * unaided and itd_us < 40 and colour_db.std() < 1


def test_a_device_that_goes_away_is_named_without_a_traceback(listener, tmp_path):
    def session(server, environment, name):
        def unplug(text):
            if "facing the loudspeaker" in text:
                threading.Timer(1, server.kill).start()

        return sit_through(tmp_path / name, environment, LivingRoom(listener, SECONDS), unplug)

    status, said = with_a_server(session)
    assert status == 1 and "room (ALSA): cannot be used" in said and "Traceback" not in said
