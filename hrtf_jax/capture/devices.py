"""Sound cards, through PortAudio. Nothing else in the package needs it."""

import time
from contextlib import ExitStack, suppress
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from hrtf_jax.dsp.filtering import excerpt
from hrtf_jax.dsp.resampling import resample
from hrtf_jax.errors import InputError
from hrtf_jax.io.audio import Audio

TAIL_S = 1.5  # Recorded after a sound ends: its latency, over Bluetooth too, and its reverberation.
_BUFFER_S = 0.2  # Latency does no harm here, and lost samples do.
_STALLED_S, _POLL_S = 4.0, 0.05
_RATES = (48_000, 44_100)


class DeviceLost(OSError):
    """A device could not be opened, or stopped."""


class Device(NamedTuple):
    number: int
    name: str
    channels: int  # In the direction that it was listed for.
    is_default: bool


class Port(NamedTuple):
    device: Device
    channels: tuple[int, ...]  # Counted from 1.


class SoundCards:
    def __init__(self) -> None:
        self._audio = _sounddevice()

    def devices(self, kind: str) -> list[Device]:
        """Of the `kind` "input" or "output"."""
        audio = self._audio
        default, systems = audio.default.device[kind], audio.query_hostapis()
        return [
            Device(
                one["index"],
                f"{one['name']} ({systems[one['hostapi']]['name']})",
                one[f"max_{kind}_channels"],
                one["index"] == default,
            )
            for one in audio.query_devices()
            if one[f"max_{kind}_channels"]
        ]

    def play(self, sound: Audio, speaker: Port, microphones: Port) -> Audio:
        """What the microphones hear, from when `sound` is handed over until `TAIL_S` after it."""
        try:
            return self._play(sound, speaker, microphones)
        except self._audio.PortAudioError as error:
            raise _lost(f"{speaker.device.name} or {microphones.device.name}", error) from error

    def _play(self, sound: Audio, speaker: Port, microphones: Port) -> Audio:
        # Two streams, since the two devices may have no rate and no clock in common.
        out, into = self._settings(speaker, "output"), self._settings(microphones, "input")
        samples = resample(sound.samples, sound.sample_rate, out["samplerate"])
        spread = np.zeros((out["channels"], samples.shape[-1]), np.float32)
        spread[np.subtract(speaker.channels, 1)] = samples
        blocks: list[np.ndarray] = []
        counts = {"input": 0, "output": 0, "before": 0}

        def take(block: np.ndarray, frames: int, *_: Any) -> None:
            blocks.append(block[:, np.subtract(microphones.channels, 1)].T)
            counts["input"] += frames

        def give(block: np.ndarray, frames: int, *_: Any) -> None:
            if not counts["output"]:
                counts["before"] = counts["input"]
            block[:] = excerpt(spread, counts["output"], counts["output"] + frames).T
            counts["output"] += frames

        wanted = round((sound.samples.shape[-1] / sound.sample_rate + TAIL_S) * into["samplerate"])
        with ExitStack() as streams:
            for kind, settings, callback in (("Input", into, take), ("Output", out, give)):
                stream = getattr(self._audio, f"{kind}Stream")(callback=callback, **settings)
                streams.callback(stream.close)  # Which drops what is buffered, and so is at once.
                stream.start()
                _wait(counts, kind.lower(), 1, microphones, speaker)
            _wait(counts, "output", spread.shape[-1], microphones, speaker)
            _wait(counts, "input", counts["before"] + wanted, microphones, speaker)
        return Audio(np.hstack(blocks)[:, counts["before"] :], into["samplerate"])

    def _settings(self, port: Port, kind: str) -> dict[str, Any]:
        # A stream of one channel would be sent to both loudspeakers.
        channels = min(max(*port.channels, 2), port.device.channels)
        settings = {"device": port.device.number, "channels": channels, "dtype": "float32"}
        rate = self._audio.query_devices(port.device.number)["default_samplerate"]
        for preferred in () if rate in _RATES else _RATES:
            with suppress(self._audio.PortAudioError):
                getattr(self._audio, f"check_{kind}_settings")(samplerate=preferred, **settings)
                rate = preferred
                break
        return settings | {"samplerate": round(rate), "latency": _BUFFER_S}


def _wait(counts: dict[str, int], kind: str, frames: int, microphones: Port, speaker: Port) -> None:
    """Until one stream has handled so many frames. An unplugged device just falls silent."""
    seen, since = counts[kind], time.monotonic()
    while counts[kind] < frames:
        time.sleep(_POLL_S)
        if counts[kind] > seen:
            seen, since = counts[kind], time.monotonic()
        elif time.monotonic() - since > _STALLED_S:
            raise _lost((microphones if kind == "input" else speaker).device.name, "it stopped")


def _lost(name: str, cause: object) -> DeviceLost:
    return DeviceLost(
        f"{name}: cannot be used ({cause}). Plug it in, close other programs that hold it, and run "
        "the command again. The takes that were finished are kept."
    )


def _sounddevice() -> ModuleType:
    try:
        import sounddevice
    except OSError as error:
        raise InputError(
            f"Recording needs PortAudio ({error}). Install it with `sudo apt install "
            "libportaudio2` on Debian or Ubuntu, `sudo dnf install portaudio` on Fedora, or `brew "
            "install portaudio` on macOS."
        ) from error
    return sounddevice
