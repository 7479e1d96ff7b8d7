"""This settles the devices, a level and which microphone is the left one, before any take."""

import re
import sys
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.capture.devices import Device, Port, SoundCards
from hrtf_jax.capture.dialogue import Dialogue
from hrtf_jax.capture.transfer import TAIL_S, Capture
from hrtf_jax.core import Audio
from hrtf_jax.dsp.conventions import decibels
from hrtf_jax.dsp.filtering import frame_spectra, hann
from hrtf_jax.equipment.sounds import RATE, Sound, at_level, soft_noise, with_cues
from hrtf_jax.errors import require
from hrtf_jax.io.text import counted

# Chosen by what they mean. Levels that are played are RMS, in dB against full scale.
_QUIETEST_DB, _LOUDEST_DB, _STEP_DB = -50, -20, 6
_UNHEARD_DB = -32  # The microphones may be dead and the sound loud, so it stops rising here.
_WANTED_SNR_DB, _LEAST_SNR_DB, _HEARD_SNR_DB = 40, 25, 6
_WANTED_PEAK, _HIGHEST_PEAK, _CLIPPING_PEAK = 0.02, 0.15, 0.5  # Speech peaks higher than noise.
_BURST_S, _SIDE_S, _WAIT_S = 1.3, 2.0, 3.0
_JUDGED_HZ, _SHADOWED_HZ, _SHADOW_DB = (500, 16_000), (3_000, 10_000), 4
_FRAME = 4096
_LOOK_AGAIN = "again"
# A program that may not use the microphone can get zeros in place of an error.
_PERMISSIONS = {
    "darwin": "macOS does that when the terminal has no permission for the microphone. Allow it in "
    "System Settings > Privacy & Security > Microphone, and open the terminal anew.",
    "win32": "Check that the input is not muted, and that Settings > Privacy & security > "
    "Microphone lets desktop apps use it.",
}


@dataclass(frozen=True)
class Rig:
    """A rig says what plays, what records, and how loud."""

    cards: SoundCards
    speaker: Port
    microphones: Port
    level_db: float = _QUIETEST_DB

    def play(self, sound: Sound) -> Audio:
        return self.cards.play(Audio(sound, RATE), self.speaker, self.microphones)

    def take(self, sound: Sound, wait_s: float = _WAIT_S) -> tuple[Capture, Audio]:
        """Play the source between tones, and give it and its recording without those."""
        source = at_level(sound, self.level_db)
        cued, start_s = with_cues(source, self.level_db, wait_s)
        samples, rate, _ = heard = self.play(cued)
        stop_s = start_s + source.shape[-1] / RATE + TAIL_S
        kept = samples[:, round(start_s * rate) : round(stop_s * rate)]
        gaps_s = [at - start_s for at in getattr(heard, "gaps_s", ()) if start_s < at < stop_s]
        return Capture(kept, rate).having(gaps_s=tuple(gaps_s)), Audio(source, RATE)


class _LevelTest(NamedTuple):
    snr_db: Float[np.ndarray, "2"]
    peak: float


def choose_port(
    talk: Dialogue,
    cards: SoundCards,
    kind: str,
    what: str,
    count: int,
    device: str | None = None,
    channels: tuple[int, ...] | None = None,
) -> Port:
    """Choose `count` channels of an "input" or an "output". Whatever is not given is asked for."""
    if device is None:
        chosen = _asked_device(talk, cards, kind, what, count)
    else:
        require(devices := _devices(cards, kind, count), _none_for(kind, what, count))
        chosen = _device(devices, device.strip().lower())
    if channels is not None:
        return Port(chosen, _channels(chosen, count, str(channels)))
    first = " ".join(map(str, range(1, count + 1)))
    if chosen.channels == count:
        return Port(chosen, _channels(chosen, count, first))
    question = "Its channels, left then right" if count == 2 else "Its channel (1 is left, 2 right)"
    return Port(chosen, talk.ask(question, lambda text: _channels(chosen, count, text), first))


def with_level(talk: Dialogue, rig: Rig, gains_fixed: bool = False) -> Rig:
    """Raise noise from a low level until it is well clear of the room's, or the user stops it.

    Once a take has been made, the input gains are fixed, since all takes must share them.
    """
    choice = "again"
    while choice != "keep":
        if choice == "again":
            talk.say("Keep quiet. Noise will rise in steps, and Ctrl-C stops it.")
            silence = rig.play(np.zeros((len(rig.speaker.channels), RATE // 2), np.float32))
            rig, heard = _raised(replace(rig, level_db=_QUIETEST_DB), silence)
        else:
            level_db = rig.level_db + (_STEP_DB if choice == "louder" else -_STEP_DB)
            rig = replace(rig, level_db=min(level_db, _LOUDEST_DB + _STEP_DB))
            heard = _burst(rig, silence)
        # No answer here could help on macOS, which grants the permission only to a new terminal.
        require(heard.peak or sys.platform != "darwin", _advice(heard, gains_fixed))
        talk.say(
            f"Left and right are {heard.snr_db[0]:.0f} and {heard.snr_db[1]:.0f} dB over the "
            f"noise, and peak at {decibels(np.array(heard.peak)):.0f} dBFS. "
            + _advice(heard, gains_fixed)
        )
        choice = talk.choose("This level", ("keep", "louder", "quieter", "again"), "keep")
    return rig


def with_left_first(talk: Dialogue, rig: Rig) -> Rig:
    """Put the left microphone first, by the shadow that the head casts on the treble."""
    while True:
        talk.wait("Turn so that the loudspeaker is on your LEFT, and stay so until the tones fall.")
        recording, _ = rig.take(soft_noise(_SIDE_S), wait_s=0.5)
        left_db, right_db = _level_db(recording, _SHADOWED_HZ)
        if abs(left_db - right_db) > _SHADOW_DB:
            channels = rig.microphones.channels[:: 1 if left_db > right_db else -1]
            talk.say(f"The left microphone is on input {channels[0]}.")
            return replace(rig, microphones=rig.microphones._replace(channels=channels))
        talk.say("Neither ear was clearly louder. Check that the input is stereo, and not mono.")
        if not talk.confirm("Try again?", False):
            return rig


def _asked_device(talk: Dialogue, cards: SoundCards, kind: str, what: str, count: int) -> Device:
    while True:
        devices = _devices(cards, kind, count)
        if not devices:
            talk.say(f"No {kind} has {counted(count, 'channel')} for {what}. Plug it in.")
            require(talk.confirm("Look again?", False), _none_for(kind, what, count))
            continue
        offered = [one for one in devices if one.offered] or devices
        lines = (f"{d.number:3}  {d.name}, {counted(d.channels, 'channel')}" for d in offered)
        talk.say("\n".join(lines))
        talk.say(f"If yours is not there, plug it in and type {_LOOK_AGAIN}.")
        usual = max(offered, key=lambda one: one.is_default).number
        if chosen := talk.ask(f"Device for {what}", partial(_device_or_none, devices), str(usual)):
            return chosen


def _devices(cards: SoundCards, kind: str, count: int) -> list[Device]:
    return [one for one in cards.devices(kind) if one.channels >= count]


def _none_for(kind: str, what: str, count: int) -> str:
    channels = counted(count, "channel")
    return f"There is no {kind} with {channels} for {what}. Plug it in, and run this again."


def _device_or_none(devices: list[Device], text: str) -> Device | None:
    return None if text == _LOOK_AGAIN else _device(devices, text)


def _device(devices: list[Device], text: str) -> Device:
    found = [one for one in devices if text == str(one.number)]
    if not found and not text.isdecimal():
        found = [one for one in devices if one.name.lower().startswith(f"{text} (")]
        found = found or [one for one in devices if text in one.name.lower()]
        found = [one for one in found if one.offered] or found
    shown = found or [one for one in devices if one.offered]
    listed = "; ".join(f"{one.number} for {one.name}" for one in shown)
    require(len(found) == 1, f"{text!r} names {len(found)} of the devices. Give {listed}.")
    return found[0]


def _channels(device: Device, count: int, text: str) -> tuple[int, ...]:
    numbers = tuple(int(number) for number in re.findall(r"-?\d{1,9}", text))
    require(
        len(numbers) == len(set(numbers)) == count
        and all(1 <= number <= device.channels for number in numbers),
        f"Give {count} of the channels 1 to {device.channels} of {device.name}.",
    )
    return numbers


def _raised(rig: Rig, silence: Audio) -> tuple[Rig, _LevelTest]:
    while True:
        heard = _burst(rig, silence)
        enough = heard.snr_db.min() > _WANTED_SNR_DB and heard.peak > _WANTED_PEAK
        limit_db = _LOUDEST_DB if heard.snr_db.min() > _HEARD_SNR_DB else _UNHEARD_DB
        if enough or heard.peak > _HIGHEST_PEAK or rig.level_db >= limit_db:
            return rig, heard
        rig = replace(rig, level_db=rig.level_db + _STEP_DB)


def _burst(rig: Rig, silence: Audio) -> _LevelTest:
    recording = rig.play(at_level(soft_noise(_BURST_S, len(rig.speaker.channels)), rig.level_db))
    snr_db = _level_db(recording, _JUDGED_HZ) - _level_db(silence, _JUDGED_HZ, 0.5)
    return _LevelTest(snr_db, float(np.abs(recording.samples).max()))


def _level_db(
    recording: Audio, band_hz: tuple[float, float], quantile: float = 0.85
) -> Float[np.ndarray, "2"]:
    """Measure the louder moments, but not one knock. Digital silence counts as 16-bit noise."""
    hz = fft.rfftfreq(_FRAME, 1 / recording.sample_rate)
    spectra = frame_spectra(recording.samples, _FRAME, _FRAME)
    power = np.sum(np.abs(spectra[..., (hz > band_hz[0]) & (hz < band_hz[1])]) ** 2, -1)
    power *= 2 / (_FRAME * np.sum(hann(_FRAME) ** 2))
    return 10 * np.log10(np.quantile(power, quantile, -1) + 1e-10)


def _advice(heard: _LevelTest, gains_fixed: bool) -> str:
    if not heard.peak:
        remedy = _PERMISSIONS.get(sys.platform, "Check that the input is not muted.")
        return f"The microphones hear nothing: the input gives only zeros. {remedy}"
    if heard.peak > _CLIPPING_PEAK:
        knob = "volume" if gains_fixed else "input gain"
        return f"That will clip. Lower the {knob}, and check again."
    if heard.snr_db.max() < _HEARD_SNR_DB:
        return "The microphones hear nothing. Check the devices, the volume and their power."
    if heard.snr_db.min() < _HEARD_SNR_DB:
        side = ("left", "right")[heard.snr_db.argmin()]
        return f"The {side} microphone hears nothing. Check its plug and its power."
    if heard.snr_db.min() < _LEAST_SNR_DB:
        return "That is noisy. Turn the volume up or quieten the room, and check again."
    return "That is good."
