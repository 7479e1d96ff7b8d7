"""This plays films and music of any length, through virtual loudspeakers or as Ambisonics."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.directions import ring, to_vectors
from hrtf_jax.errors import require
from hrtf_jax.io.audio import header_of, read_blocks
from hrtf_jax.io.containers import Stream
from hrtf_jax.io.equaliser import Colour, Equaliser
from hrtf_jax.io.sofa import Warn, checked_set
from hrtf_jax.io.text import counted
from hrtf_jax.listening.ambisonics import ambix_filters
from hrtf_jax.listening.equalisation import with_equaliser
from hrtf_jax.listening.gaps import CIRCLE_DEG, warn_of_gaps
from hrtf_jax.listening.presets import Room
from hrtf_jax.listening.rooms import heard_from
from hrtf_jax.listening.streaming import OnProgress, mixed, write_unclipped

# Azimuth and elevation, by FFmpeg's names. The bass channel sounds from the centre, as it is.
_PLACES_DEG = {
    **{"FL": (30, 0), "FR": (-30, 0), "FC": (0, 0), "LFE": (0, 0), "FLC": (15, 0), "FRC": (-15, 0)},
    **{"SL": (90, 0), "SR": (-90, 0), "BL": (150, 0), "BR": (-150, 0), "BC": (180, 0)},
    **{"TFL": (45, 40), "TFR": (-45, 40), "TFC": (0, 40), "TC": (0, 90)},
    **{"TBL": (135, 40), "TBR": (-135, 40), "TBC": (180, 40)},
}
# ITU-R BS.775 puts a lone pair of surrounds here, whether the file calls it side or back.
_LONE_SURROUNDS_DEG = {"SL": (110, 0), "SR": (-110, 0), "BL": (110, 0), "BR": (-110, 0)}
_USUAL_LAYOUTS = {
    2: ("FL", "FR"),
    6: ("FL", "FR", "FC", "LFE", "BL", "BR"),
    8: ("FL", "FR", "FC", "LFE", "BL", "BR", "SL", "SR"),
}
_AMBIX_CHANNELS = (4, 9, 16)


def render_loudspeakers(
    responses: HrirSet,
    path: Path,
    out: Path,
    equaliser: Equaliser | None = None,
    colour: Colour | None = None,
    room: Room | None = None,
    track: int = 1,
    warn: Warn = warnings.warn,
    progress: OnProgress | None = None,
    ambix: bool = False,
) -> None:
    """Play a stereo, 5.1 or 7.1 file of any length from loudspeakers round the listener.

    Args:
        responses: The set, at any sample rate.
        path: The sound, or a film. Its channel layout says where each channel stands.
        out: The binaural file, at the sound's rate. All of it is turned down if it would clip.
        equaliser: The headphones' equaliser, which the sound passes through last.
        colour: What became of the microphones in the set, to check the equaliser against.
        room: A virtual room for the loudspeakers to stand in.
        track: Which of the file's sound tracks, counted from 1.
        warn: Is told if a layout is assumed, or if the set has no response near a loudspeaker.
        progress: Is told the seconds that have been played so far.
        ambix: Whether the channels are Ambisonics in the format AmbiX, and not loudspeakers.

    Raises:
        InputError: If the file cannot be read, or its channels are not for loudspeakers.
    """
    path, out = Path(path), Path(out)
    header = header_of(path, track, with_layout=True)
    require(not (out.exists() and out.samefile(path)), f"{out}: is the input. Choose another name.")
    rate, blocks = header.sample_rate, read_blocks(path, track)
    responses = checked_set(responses, warn=warn).resampled(rate)
    if ambix:
        _check_ambix(path, header.channels, room, warn)
        warn_of_gaps(responses, ring(CIRCLE_DEG, 0), warn)
        filters = with_equaliser(ambix_filters(responses), equaliser, colour, rate)
        blocks = (block[: len(filters)] for block in blocks)
    else:
        layout = _layout_of(path, header, warn)
        warn_of_gaps(responses, places_of(layout), warn)
        filters = loudspeaker_filters(responses, layout, equaliser, colour, room)
    write_unclipped(out, mixed(blocks, filters), rate, progress)


def places_of(layout: Sequence[str]) -> Float[np.ndarray, "channels 3"]:
    places = _PLACES_DEG if {"SL", "BL"} <= set(layout) else _PLACES_DEG | _LONE_SURROUNDS_DEG
    return to_vectors([places[name] for name in layout])


def loudspeaker_filters(
    responses: HrirSet,
    layout: Sequence[str],
    equaliser: Equaliser | None,
    colour: Colour | None,
    room: Room | None,
) -> Float[np.ndarray, "channels 2 taps"]:
    filters = heard_from(responses, places_of(layout), room)
    return with_equaliser(filters, equaliser, colour, responses.sample_rate).astype(np.float32)


def _layout_of(path: Path, header: Stream, warn: Warn) -> tuple[str, ...]:
    count = header.channels
    layout = header.layout if header.layout and count > 2 else _USUAL_LAYOUTS.get(count, ())
    ambix = " If it is Ambisonics in the format AmbiX, add --ambix." * (count in _AMBIX_CHANNELS)
    require(
        layout and set(layout) <= set(_PLACES_DEG),
        f"{path}: has {counted(count, 'channel')}, and does not say which loudspeaker of stereo, "
        f"5.1 or 7.1 each is for. Export it with one of those layouts.{ambix}",
    )
    if count > 2 and not header.layout:
        warn(f"{path}: states no channel layout. It was taken to be {' '.join(layout)}.")
    elif ambix:  # Formats such as FLAC call any four channels loudspeakers.
        warn(f"{path}: its channels were taken to be the loudspeakers {' '.join(layout)}.{ambix}")
    return layout


def _check_ambix(path: Path, channels: int, room: Room | None, warn: Warn) -> None:
    require(
        channels in _AMBIX_CHANNELS,
        f"{path}: has {counted(channels, 'channel')}, and AmbiX has 4, 9 or 16. Leave out --ambix.",
    )
    require(room is None, "AmbiX holds the room that it was recorded in. Leave out --room.")
    if channels > _AMBIX_CHANNELS[0]:
        warn(f"{path}: is of a higher order. Its first order is played, which is less sharp.")
