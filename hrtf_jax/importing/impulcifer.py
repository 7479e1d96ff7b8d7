"""This reads Impulcifer's folder: sweeps through several loudspeakers, and through headphones."""

import functools
import re
from pathlib import Path

import numpy as np

from hrtf_jax.core import Audio
from hrtf_jax.dsp.filtering import excerpt, ramp
from hrtf_jax.errors import InputError, require
from hrtf_jax.estimation.preparation.given_response import sounds_once
from hrtf_jax.estimation.preparation.plays import Play, plays_of, sounds_of
from hrtf_jax.importing.entries import Entry, Listing
from hrtf_jax.importing.names import LOUDSPEAKERS
from hrtf_jax.importing.options import ImportOptions
from hrtf_jax.importing.recordings import checked_audio, entries_of_plays
from hrtf_jax.io.audio import header_of, is_audio, read_audio
from hrtf_jax.io.tasks import HEADPHONES

Ears = tuple[int, int] | None  # Channels, from 1.

_NAME = "|".join([*LOUDSPEAKERS, "X"])
_PAUSE_S = 2.0  # Ahead of each sweep.
_LOWEST_HZ, _FADED_OCTAVES = 5, 0.5
_LENGTHS = range(1, 7)  # In units of 3.08 s at 48 kHz. Its usual sweep has two.
_LEFT_OUT = {
    "room": "is a measuring microphone's, and not of ears",
    "responses|hrir|hesuvi|headphone-responses": "was made from the recordings",
    "test|sweep": "is the sweep",
}


def is_impulcifers(folder: Path) -> bool:
    """Responses may be named after loudspeakers too, but no recording is as brief as they are."""
    for path in _recordings(folder):
        try:
            return "," in path.stem or not sounds_once(_read(path, None))
        except InputError:
            continue
    return False


def list_impulcifers(folder: Path, options: ImportOptions) -> Listing:
    recordings, ears = _recordings(folder), options.channels
    require(recordings, f"{folder}: has no recording such as FL,FR.wav. Check the path.")
    others = sorted(set(filter(is_audio, folder.iterdir())) - set(recordings))
    saved = options.source or next((one for one in others if one.stem.lower() == "test"), None)
    if saved:
        sounds, origin = sounds_of(checked_audio(read_audio(saved))), f"the sweep {saved.name}"
    else:
        sounds = [_likeliest_sweep(recordings, ears)]
        seconds = sounds[0].samples.shape[-1] / sounds[0].sample_rate
        origin = f"no test.wav, so its sweep of {seconds:.2f} s was made anew"
    entries = [entry for path in recordings for entry in _of_loudspeakers(path, sounds, ears)]
    for path in others:
        reasons = (why for start, why in _LEFT_OUT.items() if re.match(start, path.stem.lower()))
        if path.stem.lower() == HEADPHONES:
            read = functools.partial(_of_headphones, path, sounds, ears)
            entries.append(Entry(path.name, read, name=f"{HEADPHONES}_1", is_equipment=True))
        else:
            entries.append(Entry(path.name, note=next(reasons, "is not named after loudspeakers")))
    return Listing(f"Impulcifer's folder, with {origin}", entries)


def impulcifers_sweep(sample_rate: float, length: int = 2) -> Audio:
    """Make Garai and Guidorzi's exponential sweep, over whole octaves up to half the rate."""
    octaves = np.ceil(np.log2(sample_rate / 2 / _LOWEST_HZ))
    samples = round(2 * length * 2**octaves * np.log(2**octaves))
    risen = np.arange(samples) * octaves / samples
    sweep = np.sin(2 * np.pi * length * 2**risen) * ramp(risen, 0, _FADED_OCTAVES)
    return Audio(sweep[None].astype(np.float32), sample_rate)


def _read(path: Path, ears: Ears) -> Audio:
    return checked_audio(read_audio(path, ears or (1, 2)))


def _recordings(folder: Path) -> list[Path]:
    named = rf"({_NAME})(, ?({_NAME}))*"
    return sorted(p for p in folder.iterdir() if is_audio(p) and re.fullmatch(named, p.stem, re.I))


def _likeliest_sweep(recordings: list[Path], ears: Ears) -> Audio:
    """Only the sweep that was played arrives sharply."""
    for path in recordings:
        try:
            heard = _read(path, ears)
        except InputError:
            continue
        sweeps = [impulcifers_sweep(heard.sample_rate, length) for length in _LENGTHS]
        if plays := [play for sweep in sweeps for play in plays_of(heard, [sweep])]:
            return max(plays, key=lambda play: play.sharpness).sound
    raise InputError(
        f"{recordings[0].parent}: has no test.wav, and none of Impulcifer's own sweeps is heard in "
        "its recordings. Give what was played as --source."
    )


def _of_loudspeakers(path: Path, sounds: list[Audio], ears: Ears) -> list[Entry]:
    """A file may have several pairs of ears, which share out the names in their order."""
    names, entries = re.findall(_NAME, path.stem.upper()), []
    try:
        pairs = 1 if ears else max(header_of(path).channels // 2, 1)
        require(len(names) % pairs == 0, f"has {pairs} pairs of channels for {len(names)} names")
        for pair, some in enumerate(np.reshape(names, (pairs, -1)).tolist()):
            heard = _read(path, ears or (2 * pair + 1, 2 * pair + 2))
            plays = plays_of(heard, sounds)
            found = dict(
                zip(_places(plays, some), entries_of_plays(path.name, heard, plays), strict=True)
            )
            for place, name in enumerate(some):
                entry = found.get(
                    place, Entry(f"{path.name}, {name}", note="its sweep is not heard")
                )
                named = entry._replace(direction=LOUDSPEAKERS.get(name), name=name)
                entries.append(entry.left_out("is marked to be skipped") if name == "X" else named)
    except InputError as error:
        return [Entry(path.name, note=str(error).removeprefix(f"{path}: "))]
    return entries


def _places(plays: list[Play], names: list[str]) -> list[int]:
    """Say which name each play has. If a loudspeaker was silent, their times have to tell."""
    if len(plays) == len(names):
        return list(range(len(names)))
    slots = [(one.start_s - _PAUSE_S) / (one.stop_s - one.start_s + _PAUSE_S) for one in plays]
    places = [round(slot) for slot in slots]
    require(
        np.allclose(slots, places, atol=0.2) and set(places) <= set(range(len(names))),
        f"its name has {len(names)} loudspeakers, but the sweep is heard {len(plays)} times. "
        "Rename it, with an X for each sweep to skip",
    )
    return places


def _of_headphones(path: Path, sounds: list[Audio], ears: Ears) -> tuple[Audio, Audio]:
    """Give each side its own channel of the source, so that swapped sides show."""
    plays = plays_of(heard := _read(path, ears), sounds)
    require(len(plays) == 2, f"the sweep is heard {len(plays)} times, and not once from each side")
    sweep, rate, _ = plays[0].sound
    later = round((plays[1].start_s - plays[0].start_s) * rate)
    sides = [excerpt(sweep[0], -start, later + sweep.shape[-1] - start) for start in (0, later)]
    return heard, Audio(np.stack(sides), rate)
