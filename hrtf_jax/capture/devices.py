"""This reaches sound cards, through PortAudio. Nothing else in the package needs it."""

import itertools
from collections.abc import Callable
from contextlib import ExitStack, suppress
from types import ModuleType
from typing import Any, NamedTuple

from hrtf_jax.capture.transfer import Capture, Stalled, Transfer
from hrtf_jax.core import Audio
from hrtf_jax.errors import InputError, require

_BUFFER_S = 0.2  # Latency does no harm here, and lost samples do.
_RATES = (48_000, 44_100)
_WASAPI, _ASIO = "Windows WASAPI", "ASIO"
_OLDER_THAN_WASAPI = ("MME", "Windows DirectSound", "Windows WDM-KS")  # MME resamples in silence.


class DeviceLost(OSError):
    """A device could not be opened, or stopped."""


class Device(NamedTuple):
    number: int  # Only until the devices are next looked for.
    name: str
    channels: int  # In the direction that it was listed for.
    is_default: bool
    system: str = ""  # PortAudio's host API.
    offered: bool = True  # Otherwise it is listed elsewhere too, and is taken only if asked for.


class Port(NamedTuple):
    device: Device
    channels: tuple[int, ...]  # Counted from 1.


class SoundCards:
    def __init__(self) -> None:
        self._audio = _sounddevice()

    def devices(self, kind: str) -> list[Device]:
        """List those of the `kind` "input" or "output", as they are plugged in now."""
        self._restart()
        return self._known(kind)

    def play(self, sound: Audio, speaker: Port, microphones: Port) -> Capture:
        """Play `sound`, and give what the microphones hear from then until `TAIL_S` after it."""
        try:
            with ExitStack() as opened:
                try:
                    transfer, streams = self._open(opened, sound, speaker, microphones)
                except (self._audio.PortAudioError, DeviceLost):
                    opened.close()
                    self._restart()  # A device that was plugged in again is a new one.
                    transfer, streams = self._open(opened, sound, speaker, microphones)
                return transfer.run(streams)
        except Stalled as error:
            port = microphones if error.args == ("input",) else speaker
            raise _lost(port.device.name, "it stopped") from error
        except self._audio.PortAudioError as error:
            raise _lost(f"{speaker.device.name} or {microphones.device.name}", error) from error

    def _restart(self) -> None:
        """PortAudio looks for devices only when it starts."""
        with suppress(self._audio.PortAudioError):  # It is not running after a start that failed.
            self._audio._terminate()
        try:
            self._audio._initialize()
        except self._audio.PortAudioError as error:
            raise _not_started(error) from error

    def _known(self, kind: str) -> list[Device]:
        audio, count = self._audio, f"max_{kind}_channels"
        systems, listed = audio.query_hostapis(), [d for d in audio.query_devices() if d[count]]
        wasapi = [
            systems[n] for n in {d["hostapi"] for d in listed} if systems[n]["name"] == _WASAPI
        ]
        default = wasapi[0][f"default_{kind}_device"] if wasapi else audio.default.device[kind]
        devices = []
        for one in listed:
            number, system = one["index"], systems[one["hostapi"]]["name"]
            again = wasapi and (system in _OLDER_THAN_WASAPI or "[Loopback]" in one["name"])
            name = f"{one['name']} ({system})"
            devices.append(Device(number, name, one[count], number == default, system, not again))
        return devices

    def _open(
        self, opened: ExitStack, sound: Audio, speaker: Port, microphones: Port
    ) -> tuple[Transfer, list[Any]]:
        """Open two streams, since two devices may have no rate and no clock in common.

        ASIO allows only one, and so may another driver, for a device that plays and records.
        """

        def stream(kind: str, callback: Callable[..., None], settings: dict[str, Any]) -> Any:
            made = getattr(self._audio, kind)(callback=callback, latency=_BUFFER_S, **settings)
            opened.callback(made.close)  # Which drops what is buffered, and so is at once.
            return made

        into, out = self._settings(microphones, "input"), self._settings(speaker, "output")
        systems = {speaker.device.system, microphones.device.system}
        # PortAudio never sets a callback's status under WASAPI.
        heard = into["samplerate"], microphones.channels, _WASAPI in systems
        one_device = into["device"] == out["device"]
        if systems != {_ASIO}:
            transfer = Transfer(sound, out["samplerate"], speaker.channels, *heard)
            try:
                recorder = stream("InputStream", transfer.take, into)
                return transfer, [recorder, stream("OutputStream", transfer.give, out)]
            except self._audio.PortAudioError:
                if not one_device:
                    raise
                opened.close()
        require(
            one_device,
            f"{speaker.device.name} and {microphones.device.name}: ASIO opens one device at a "
            "time. Choose one for both, or choose WASAPI for one of them.",
        )
        transfer = Transfer(sound, into["samplerate"], speaker.channels, *heard)
        both = into | {"channels": (into["channels"], out["channels"])}
        return transfer, [stream("Stream", transfer.exchange, both)]

    def _settings(self, port: Port, kind: str) -> dict[str, Any]:
        named = [one for one in self._known(kind) if one.name == port.device.name]
        device = max(named, key=lambda one: one.number == port.device.number, default=None)
        if device is None or device.channels < max(port.channels):
            raise _lost(port.device.name, "it is no longer there")
        # A stream of one channel would be sent to both loudspeakers. WASAPI takes only all of a
        # device's channels, or else mixes them.
        fewest = min(max(*port.channels, 2), device.channels)
        counts = [fewest] * (device.system != _WASAPI) + [device.channels]
        own = round(self._audio.query_devices(device.number)["default_samplerate"])
        rates = [own] if own in _RATES else [*_RATES, own]
        common = {"device": device.number, "dtype": "float32"}
        choices = [
            common | {"channels": count, "samplerate": rate}
            for count, rate in itertools.product(counts, rates)
        ]
        check = getattr(self._audio, f"check_{kind}_settings")
        for choice in choices[:-1]:
            with suppress(self._audio.PortAudioError):
                check(**choice)
                return choice
        return choices[-1]


def _lost(name: str, cause: object) -> DeviceLost:
    return DeviceLost(
        f"{name}: cannot be used ({cause}). Plug it in, close other programs that hold it, and run "
        "the command again. The takes that were finished are kept."
    )


def _not_started(cause: Exception) -> DeviceLost:
    return DeviceLost(
        f"PortAudio could not start ({cause}). Check that the system's sound works and that its "
        "sound service is running, then run the command again."
    )


def _sounddevice() -> ModuleType:
    try:
        import sounddevice
    except OSError as error:
        raise InputError(
            f"Recording needs PortAudio ({error}). Install it with `sudo apt install "
            "libportaudio2` on Debian or Ubuntu, or `sudo dnf install portaudio` on Fedora. On "
            "Windows and macOS, run `pip install --force-reinstall sounddevice`."
        ) from error
    except Exception as error:  # Its PortAudioError, which cannot be named if the import fails.
        raise _not_started(error) from error
    return sounddevice
