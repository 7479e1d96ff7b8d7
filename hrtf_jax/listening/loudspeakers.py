"""Films and music through virtual loudspeakers, block by block, so that length takes no memory."""

import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.dsp.directions import to_vectors
from hrtf_jax.dsp.filtering import convolve
from hrtf_jax.errors import require
from hrtf_jax.io.atomic import unwritable
from hrtf_jax.io.audio import format_for, header_of, read_blocks, write_blocks
from hrtf_jax.io.containers import Stream
from hrtf_jax.io.equaliser import Colour, Equaliser
from hrtf_jax.io.sofa import HrirSet, Warn
from hrtf_jax.io.text import counted
from hrtf_jax.listening.equalisation import filters_for
from hrtf_jax.listening.presets import Room
from hrtf_jax.listening.rendering import CEILING
from hrtf_jax.listening.rooms import heard_from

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
_SHORTEST_TRANSFORM, _SPOOLED_FRAMES = 1 << 16, 1 << 18


def render_loudspeakers(
    responses: HrirSet,
    path: Path,
    out: Path,
    equaliser: Equaliser | None = None,
    colour: Colour | None = None,
    room: Room | None = None,
    track: int = 1,
    warn: Warn = warnings.warn,
    progress: Callable[[float], object] | None = None,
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
        warn: Is told if the file states no layout, and the usual one is taken.
        progress: Is told the seconds that have been played so far.

    Raises:
        InputError: If the file cannot be read, or its channels are not for loudspeakers.
    """
    path, out = Path(path), Path(out)
    header = header_of(path, track, with_layout=True)
    layout, rate = _layout_of(path, header, warn), header.sample_rate
    format_for(out, rate)
    require(not (out.exists() and out.samefile(path)), f"{out}: is the input. Choose another name.")
    filters = loudspeaker_filters(responses.resampled(rate), layout, equaliser, colour, room)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        # The gain is known only at the end. The system's own temporary folder may be in memory.
        with tempfile.TemporaryFile(dir=out.parent) as spool:
            peak, frames = CEILING, 0
            for block in _mixed(read_blocks(path, track), filters):
                spool.write(block.T.tobytes())
                peak, frames = max(peak, float(np.abs(block).max())), frames + block.shape[-1]
                if progress:
                    progress(frames / rate)
            spool.seek(0)
            parts = iter(lambda: spool.read(8 * _SPOOLED_FRAMES), b"")
            pairs = (np.frombuffer(part, np.float32).reshape(-1, 2).T for part in parts)
            write_blocks(out, (pair * (CEILING / peak) for pair in pairs), (2, frames), rate)
    except OSError as error:
        if error.errno is None:  # It is already worded for the user.
            raise
        raise unwritable(out, error) from error


def loudspeaker_filters(
    responses: HrirSet,
    layout: Sequence[str],
    equaliser: Equaliser | None,
    colour: Colour | None,
    room: Room | None,
) -> Float[np.ndarray, "channels 2 taps"]:
    places = _PLACES_DEG if {"SL", "BL"} <= set(layout) else _PLACES_DEG | _LONE_SURROUNDS_DEG
    filters = heard_from(responses, to_vectors([places[name] for name in layout]), room)
    if equaliser is not None:
        filters = convolve(filters, filters_for(equaliser, colour, responses.sample_rate))
    return filters.astype(np.float32)


def _layout_of(path: Path, header: Stream, warn: Warn) -> tuple[str, ...]:
    count = header.channels
    layout = header.layout if header.layout and count > 2 else _USUAL_LAYOUTS.get(count, ())
    require(
        layout and set(layout) <= set(_PLACES_DEG),
        f"{path}: has {counted(count, 'channel')}, and does not say which loudspeaker of stereo, "
        "5.1 or 7.1 each is for. Export it with one of those layouts.",
    )
    if count > 2 and not header.layout:
        warn(f"{path}: states no channel layout. It was taken to be {' '.join(layout)}.")
    return layout


def _mixed(
    blocks: Iterable[Float[np.ndarray, "channels t"]], filters: Float[np.ndarray, "channels 2 taps"]
) -> Iterator[Float[np.ndarray, "2 t"]]:
    """The sum of the channels, each through its filters, by overlap and add."""
    taps = filters.shape[-1]
    size = fft.next_fast_len(max(4 * taps, _SHORTEST_TRANSFORM), real=True)
    spectra, ringing = fft.rfft(filters, size), np.zeros((2, taps - 1), np.float32)
    for block in _cut_anew(blocks, size - taps + 1):
        heard = fft.irfft(np.sum(fft.rfft(block, size)[:, None] * spectra, 0), size)
        heard[:, : taps - 1] += ringing
        played, ringing, _ = np.split(heard, block.shape[-1] + np.array([0, taps - 1]), -1)
        yield played
    if taps > 1:
        yield ringing


def _cut_anew(
    blocks: Iterable[Float[np.ndarray, "channels t"]], length: int
) -> Iterator[Float[np.ndarray, "channels t"]]:
    """Into blocks of this length, and what is left."""
    waiting, frames = [], 0
    for block in blocks:
        waiting.append(block)
        frames += block.shape[-1]
        if frames >= length:
            *whole, rest = np.split(np.hstack(waiting), range(length, frames + 1, length), -1)
            waiting, frames = [rest], rest.shape[-1]
            yield from whole
    if frames:
        yield np.hstack(waiting)
