"""A listener in a room, who does as `record` tells them: a block of sound in, a block out."""

import numpy as np
from helpers import RATE, densely
from scipy import signal

from benchmarks.reference import draw_chain
from hrtf_jax import Audio
from hrtf_jax.capture.devices import Device
from hrtf_jax.capture.dialogue import Dialogue
from hrtf_jax.capture.transfer import TAIL_S
from hrtf_jax.dsp.directions import to_vectors
from hrtf_jax.dsp.resampling import resample
from hrtf_jax.simulation.room import Scene, binaural_response
from hrtf_jax.simulation.turn_tasks import without_a_head

BLOCK, TAPS, STEP_DEG = 1024, 2048, 4
# The loudspeaker stands where the listener has rings of its own, at 40 degrees up and down.
EARS_M, DISTANCE_M = 1.2, 0.85
HEIGHTS_M = {"level": 1.2, "high": 1.9, "low": 0.5}


def headphone_response():
    peaks = [signal.iirpeak(hz, 2, RATE) for hz in (3_000, 4_500)]
    impulse = signal.unit_impulse(256)
    return np.stack([impulse + 2 * signal.lfilter(*peak, impulse) for peak in peaks])


class LivingRoom:
    """With a small loudspeaker on the left output, and unequal microphones."""

    def __init__(self, listener, turn_s, crossed=False):
        self.listener = densely(listener)
        self.rng, self.turn_s, self.crossed = np.random.default_rng(0), turn_s, crossed
        self.chain = draw_chain(self.rng)
        self.past, self.tail = np.zeros((2, BLOCK)), np.zeros((2, 2 * BLOCK + TAPS))
        self.place, self.yaw_deg, self.turning = "level", 0.0, False
        self.responses = {}
        self.sit(0)

    def scene(self, yaw_deg=0.0):
        head = np.array([1.8, 2.1, EARS_M])
        source = head + np.array([DISTANCE_M, 0, HEIGHTS_M[self.place] - EARS_M])
        return Scene(np.array([4.6, 3.9, 2.8]), 0.4, head, np.radians(yaw_deg), source)

    def follow(self, text):
        """Act on what the command has said since its last question."""
        for place in HEIGHTS_M:
            if f"== turn_{place}" in text:
                self.place = place
        if "facing the loudspeaker" in text or "Face the loudspeaker." in text:
            self.sit(0)
        if "loudspeaker is on your LEFT" in text:
            self.sit(-90)
        if "90 degrees to your RIGHT" in text:
            self.sit(-90)
        if "turn slowly to your LEFT" in text:
            for yaw in range(0, 360, STEP_DEG):
                self.seated(yaw)
            self.sit(0, turning=True)
        if "put the headphones on" in text or "Lift the headphones" in text:
            self.fixed, self.stereo = self.coloured(headphone_response(), False), True
        if "Take the microphones out" in text:
            impulse = signal.unit_impulse(TAPS).astype(np.float32)
            self.fixed, self.stereo = self.coloured(without_a_head(self.scene(), impulse)), False

    def sit(self, yaw_deg, turning=False):
        self.fixed, self.stereo, self.sounded = None, False, 0
        self.yaw_deg, self.turning = yaw_deg, turning

    def coloured(self, response, loudspeaker=True):
        chain = self.chain.response if loudspeaker else self.chain.microphones
        padded = np.pad(response, [(0, 0), (0, TAPS)])[:, :TAPS]
        return signal.fftconvolve(padded, chain, axes=-1)[:, :TAPS]

    def seated(self, yaw_deg):
        key = self.place, round(yaw_deg / STEP_DEG) * STEP_DEG % 360
        if key not in self.responses:
            response = binaural_response(self.scene(key[1]), self.listener, order=4)
            self.responses[key] = self.coloured(response)
        return self.responses[key]

    def hear(self, block):
        """Each Hann frame passes through the response of its moment."""
        self.sounded += bool(np.abs(block).max() > 1e-4)
        if self.turning:  # The tones last half a second.
            self.yaw_deg = 370 * np.clip((self.sounded * BLOCK / RATE - 1) / self.turn_s, 0, 1)
        frame = np.hstack([self.past, block]) * signal.get_window("hann", 2 * BLOCK)
        response = self.seated(self.yaw_deg) if self.fixed is None else self.fixed
        self.tail[:, :-1] += signal.fftconvolve(frame[[0, int(self.stereo)]], response, axes=-1)
        heard = self.tail[:, :BLOCK] + 2e-5 * self.rng.standard_normal((2, BLOCK))
        self.past, self.tail = block, np.pad(self.tail[:, BLOCK:], [(0, 0), (0, BLOCK)])
        return heard[::-1] if self.crossed else heard

    def elevation_deg(self, place):
        return np.degrees(np.arctan2(HEIGHTS_M[place] - EARS_M, DISTANCE_M))

    def truth(self, degrees):
        return self.listener.nearest(to_vectors(degrees))


class Cards:
    """In place of the sound cards: the room answers at once."""

    def __init__(self, room):
        self.room, self.played, self.trouble = room, [], lambda recording: recording

    def devices(self, kind):
        return [Device(3, "Webcam (ALSA)", 1, True), Device(7, "Interface (ALSA)", 2, False)]

    def play(self, sound, speaker, microphones):
        self.played.append(sound.samples)
        samples = resample(sound.samples, sound.sample_rate, RATE)
        length = int(samples.shape[-1] + TAIL_S * RATE) // BLOCK * BLOCK
        spread = np.zeros((2, length))
        spread[np.subtract(speaker.channels, 1), 5_000 : 5_000 + samples.shape[-1]] = samples
        heard = np.hstack([self.room.hear(block) for block in np.split(spread, length // BLOCK, 1)])
        return Audio(self.trouble(heard[np.subtract(microphones.channels, 1)]), RATE)


class User:
    """Presses Enter, unless a question has answers waiting. An answer may be a function."""

    def __init__(self, room, answers=None):
        self.room, self.answers, self.said, self.unread = room, answers or {}, "", ""
        self.talk = Dialogue(self.read, self.say)

    def say(self, text):
        self.said, self.unread = f"{self.said}{text}\n", self.unread + text

    def read(self, question):
        self.room.follow(self.unread)
        self.said, self.unread = f"{self.said}{question}\n", ""
        waiting = next((one for key, one in self.answers.items() if key in question), None)
        answer = waiting.pop(0) if waiting else ""
        return answer() if callable(answer) else answer
