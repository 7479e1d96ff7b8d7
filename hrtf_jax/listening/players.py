"""This writes filters as the files that Equalizer APO, HeSuVi, PipeWire and OpenAL load."""

import json
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.core import Audio, HrirSet
from hrtf_jax.dsp.resampling import resample_response
from hrtf_jax.errors import require
from hrtf_jax.io.atomic import write_text
from hrtf_jax.io.audio import write_audio
from hrtf_jax.io.equaliser import Colour, Equaliser
from hrtf_jax.io.sofa import checked_set
from hrtf_jax.listening.gaps import warn_of_gaps
from hrtf_jax.listening.loudness import loudness
from hrtf_jax.listening.loudspeakers import loudspeaker_filters, places_of
from hrtf_jax.listening.openal import write_mhr
from hrtf_jax.listening.presets import APO_DEVICE, Room

APO_FILE, PIPEWIRE_FILE = "equalizer_apo.txt", "pipewire.conf"
HESUVI_FOLDERS = {48_000: "hrir", 44_100: "hrir/44"}
_RATES = (44_100, 48_000, 96_000, 192_000)  # Equalizer APO needs the device's.
_QUIETEST_DB = -9  # Of a channel at both ears, over its own loudness. Chosen, and not tuned.
_PIPEWIRE_RATE = 48_000  # It resamples.
# PipeWire's names for the channels of 7.1, and FFmpeg's.
_CHANNELS = {"FL": "FL", "FR": "FR", "FC": "FC", "RL": "BL", "RR": "BR", "SL": "SL", "SR": "SR"}
_APO_NAMES = {"FL": "L", "FR": "R", "FC": "C"}  # The others are PipeWire's.


class Route(NamedTuple):
    """A route leads from a loudspeaker's channel, by PipeWire's name, to one side of the phones."""

    channel: str
    ear: int


# In HeSuVi's order.
_SURROUND = (
    *(Route(channel, ear) for channel in ("FL", "SL", "RL") for ear in (0, 1)),
    Route("FC", 0),
    *(Route(channel, ear) for channel in ("FR", "SR", "RR") for ear in (1, 0)),
    Route("FC", 1),
)
_STEREO = (Route("FL", 0), Route("FR", 1))


def write_hesuvi(
    path: Path,
    responses: HrirSet,
    equaliser: Equaliser | None = None,
    colour: Colour | None = None,
    room: Room | None = None,
) -> None:
    """Write HeSuVi's file, at the set's rate."""
    dry, channels = (_surround_filters(responses, equaliser, colour, one) for one in (None, room))
    # Some readers of float WAV clip at full scale.
    channels /= max(np.abs(dry).max(), np.abs(channels).max(), 1)
    write_audio(path, Audio(channels, responses.sample_rate), "FLOAT")


def write_players(
    folder: Path,
    sound: HrirSet | Equaliser,
    name: str = "hrtf_jax",
    equaliser: Equaliser | None = None,
    colour: Colour | None = None,
    room: Room | None = None,
    device: str = APO_DEVICE,
) -> None:
    """Write the files that Equalizer APO, HeSuVi and PipeWire load, and a set's for OpenAL Soft.

    Args:
        folder: The folder for the configs, and for the filters at 44.1 to 192 kHz.
        sound: A set, which becomes virtual 7.1 loudspeakers, or an equaliser alone. Its filters are
            turned down until none raises any frequency, but a set's by at most 9 dB in loudness.
        name: What the players show.
        equaliser: The headphones' equaliser, to build into a set's filters.
        colour: What became of the microphones in the set, to check the equaliser against.
        room: A virtual room for a set's loudspeakers. They stay as loud as they are without it.
        device: Words of the headphones' name in Windows, for Equalizer APO. A semicolon sets
            several devices apart, and "all" is every one.
    """
    folder, surround = Path(folder), isinstance(sound, HrirSet)
    routes = _SURROUND if surround else _STEREO
    if isinstance(sound, HrirSet):
        sound = checked_set(sound)
        warn_of_gaps(sound, places_of(list(_CHANNELS.values())), warnings.warn)
        dry, filters = (_surround_filters(sound, equaliser, colour, one) for one in (None, room))
        write_mhr(folder / f"{name}.mhr", sound, equaliser, colour)
    else:
        require(equaliser is room is None, "A room or a second equaliser needs a set. Give one.")
        dry = filters = sound.taps
    gain = 1 / np.abs(fft.rfft(dry, 4 * dry.shape[-1])).max()
    if surround:  # One resonance of an ear, or one boost of an equaliser, must not set the level.
        both_ears = 2 * loudness(dry[None], sound.sample_rate)[0]
        gain = max(gain, 10 ** (_QUIETEST_DB / 20) / np.sqrt(both_ears))
    filters = gain * filters
    for rate in _RATES:
        audio = Audio(resample_response(filters, sound.sample_rate, rate), rate)
        write_audio(folder / _filters_file(rate), audio, "FLOAT")
        if surround and rate in HESUVI_FOLDERS:
            write_audio(folder / "hesuvi" / HESUVI_FOLDERS[rate] / f"{name}.wav", audio, "FLOAT")
    write_text(folder / APO_FILE, "\r\n".join([*_apo_lines(routes, device), ""]))
    filters_path = folder.resolve() / _filters_file(_PIPEWIRE_RATE)
    # PipeWire's syntax is a superset of JSON, whose quoting keeps a name or a path as text.
    config = json.dumps(_filter_chain(routes, filters_path, name), ensure_ascii=False, indent=1)
    write_text(folder / PIPEWIRE_FILE, config + "\n")


def _surround_filters(
    responses: HrirSet, equaliser: Equaliser | None, colour: Colour | None, room: Room | None
) -> Float[np.ndarray, "14 taps"]:
    filters = loudspeaker_filters(responses, list(_CHANNELS.values()), equaliser, colour, room)
    pairs = dict(zip(_CHANNELS, filters, strict=True))
    return np.stack([pairs[channel][ear] for channel, ear in _SURROUND])


def _filters_file(rate: int) -> str:
    return f"filters_{rate}.wav"


def _apo_lines(routes: tuple[Route, ...], device: str) -> list[str]:
    """Each route gets a virtual channel. A file's channels are dealt to those in order."""
    lines = ["# Written by hrtf_jax. Keep the filters beside this file, and include it."]
    lines += ["# Delete the lines that config.txt came with: they cut 6 dB and boost the bass."]
    # Windows shows a name with brackets that Equalizer APO's lacks. Backticks would be evaluated.
    words = " ".join(re.findall(r"[^\s()`\0-\x1f]+", device))
    lines += [
        "# It is only for devices that have these words in their name. Change them if need be."
    ]
    lines += [f"Device: {words if words.strip('; ') else APO_DEVICE}"]
    lines += ["# After Windows has mixed all programs' sound, and never for a microphone."]
    lines += ["Stage: post-mix"]
    lines += ["If: " + " or ".join(f"sampleRate == {rate}" for rate in _RATES)]
    names = [f"HRTF{channel}{'LR'[ear]}" for channel, ear in routes]
    inputs = [_APO_NAMES.get(route.channel, route.channel) for route in routes]
    copies = [f"{name}={source}" for name, source in zip(names, inputs, strict=True)]
    if routes is _SURROUND:  # A stereo device has no other channels to copy.
        stereo = [
            one if source in ("L", "R") else f"{name}=0.0"
            for one, name, source in zip(copies, names, inputs, strict=True)
        ]
        lines += ["If: outputChannelCount == 8", "Copy: C=C+LFE", f"Copy: {' '.join(copies)}"]
        lines += ["Copy: C=0.0 LFE=0.0 RL=0.0 RR=0.0 SL=0.0 SR=0.0"]
        lines += ["Else:", f"Copy: {' '.join(stereo)}", "EndIf:"]
    else:
        lines += [f"Copy: {' '.join(copies)}"]
    lines += [f"Channel: {' '.join(names)}"]
    for rate in _RATES:
        lines += [f"If: sampleRate == {rate}", f"Convolution: {_filters_file(rate)}", "EndIf:"]
    left, right = ("+".join(name for name in names if name[-1] == side) for side in "LR")
    return [*lines, f"Copy: L={left} R={right}", "Channel: all", "EndIf:"]


def _filter_chain(routes: tuple[Route, ...], filters: Path, name: str) -> dict:
    numbered = [(route, number) for number, route in enumerate(routes)]
    # The bass channel sounds from the centre.
    numbered += [(Route("LFE", ear), n) for (channel, ear), n in numbered if channel == "FC"]
    channels = list(dict.fromkeys(route.channel for route, _ in numbered))
    nodes: list[dict] = [{"name": channel, "label": "copy"} for channel in channels]
    nodes += [{"name": f"ear{ear}", "label": "mixer"} for ear in (0, 1)]
    links = []
    for (channel, ear), number in numbered:
        node, config = f"{channel}_{ear}", {"filename": str(filters), "channel": number}
        nodes.append({"name": node, "label": "convolver", "config": config})
        links.append({"output": f"{channel}:Out", "input": f"{node}:In"})
        links.append(
            {"output": f"{node}:Out", "input": f"ear{ear}:In {channels.index(channel) + 1}"}
        )
    graph = {
        "nodes": [{"type": "builtin", **node} for node in nodes],
        "links": links,
        "inputs": [f"{channel}:In" for channel in channels],
        "outputs": ["ear0:Out", "ear1:Out"],
    }
    kind = "surround" if routes is _SURROUND else "equaliser"
    arguments = {
        "node.description": name,
        "media.name": name,
        "filter.graph": graph,
        "capture.props": {
            "node.name": f"hrtf_jax.{kind}",
            "media.class": "Audio/Sink",
            "audio.channels": len(channels),
            "audio.position": channels,
        },
        "playback.props": {
            "node.name": f"hrtf_jax.{kind}.output",
            "node.passive": True,
            "audio.channels": 2,
            "audio.position": ["FL", "FR"],
        },
    }
    # With "nofail", filters that were moved away cannot stop the whole sound server.
    module = {"name": "libpipewire-module-filter-chain", "flags": ["nofail"], "args": arguments}
    return {"context.modules": [module]}
