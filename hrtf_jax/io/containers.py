"""This reads the sound in what phones and cameras save, by FFmpeg's libraries through PyAV."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

import numpy as np
from jaxtyping import Float

if TYPE_CHECKING:
    import av

# Playlists are left out, since they would make FFmpeg open other files and addresses.
_FORMATS = (
    "aac,ac3,aiff,amr,asf,avi,caf,dts,eac3,flac,matroska,mov,mp3,mpeg,mpegts,ogg,truehd,w64,wav,wv"
)
_BLOCK = 1 << 14  # Frames at a time. Some codecs give as few as 40.
_STATING_LENGTH = ("caf", "matroska", "mov")  # The others only guess it from the bit rate.
_PADDING_S = 0.2  # By which a stated length may exceed the sound, as codecs work in blocks.


class Damaged(Exception):
    """The file is cut short or cannot be decoded."""


class NotAudio(Exception):
    """The file has no sound in a format that is known."""


class Changing(Exception):
    """The channels or the rate change part way, as in a recording of television."""


class NoTrack(Exception):
    """The file has no sound track of that number. The argument is how many it has."""


class Stream(NamedTuple):
    """A stream is an open file's sound."""

    channels: int
    sample_rate: int
    frames: int  # That the header promises; 0 if it does not.
    lossy: bool
    blocks: Iterator[Float[np.ndarray, "channels t"]]
    layout: tuple[str, ...] = ()  # Each channel's loudspeaker by FFmpeg's name, if they are stated.
    tracks: int = 1  # Of sound, in the whole file.
    start_s: float = 0.0  # Of this track, in the whole file.


@contextmanager
def container_stream(raw: BinaryIO, to_the_end: bool = False, number: int = 1) -> Iterator[Stream]:
    """Open a sound track, counted from 1. `to_the_end` ignores the length in a WAV's header."""
    import av  # Few files need it, and it is slow to load.

    options = {"format_whitelist": _FORMATS} | ({"ignore_length": "1"} if to_the_end else {})
    try:
        container = _opened(raw, options)
    except (av.FFmpegError, OSError) as error:
        raise NotAudio from error
    with container:
        tracks = [one for one in container.streams.audio if one.codec_context is not None]
        if tracks and not 1 <= number <= len(tracks):
            raise NoTrack(len(tracks))
        if not tracks or not tracks[number - 1].codec_context.sample_rate:
            raise NotAudio
        track, coded = tracks[number - 1], tracks[number - 1].codec_context
        seconds = _stated_seconds(container, track)
        frames = max(round((seconds - _PADDING_S) * coded.sample_rate), 0)
        names = tuple(one.name for one in coded.layout.channels)
        yield Stream(
            coded.channels,
            coded.sample_rate,
            frames,
            not coded.codec.lossless,
            _blocks(container, track),
            () if "NONE" in names else names,
            len(tracks),
            float((track.start_time or 0) * (track.time_base or 0)),
        )


def _opened(raw: BinaryIO, options: dict[str, str]) -> "av.container.InputContainer":
    """PyAV 18 fails on a tag that is not UTF-8, unless given an argument that 19 no longer has."""
    import av

    try:
        return av.open(raw, "r", container_options=options)
    except UnicodeDecodeError:
        raw.seek(0)
        lenient: dict[str, Any] = {"metadata_errors": "ignore"}
        return av.open(raw, "r", container_options=options, **lenient)


def _stated_seconds(container: "av.container.InputContainer", track: "av.AudioStream") -> float:
    if container.format.name.split(",")[0] not in _STATING_LENGTH:
        return 0
    if track.duration and track.time_base:
        return float(track.duration * track.time_base)
    # Beside a picture, the whole file may last longer than its sound.
    alone = len(container.streams) == 1
    return alone * ((container.duration or 0) - max(container.start_time or 0, 0)) / 1e6


def _blocks(
    container: "av.container.InputContainer", track: "av.AudioStream"
) -> Iterator[Float[np.ndarray, "channels t"]]:
    import av

    to_float, waiting = av.AudioResampler("flt"), av.AudioFifo()
    try:
        for frame in itertools.chain(_frames(container, track), [None]):
            if frame is not None:
                frame.pts = None  # Or the queue would refuse the times that a container rounded.
                waiting.write(frame)
            if waiting.samples >= (_BLOCK if frame else 1):
                for block in to_float.resample(waiting.read()):
                    yield block.to_ndarray().reshape(block.samples, -1).T
    except (av.FFmpegError, ValueError) as error:
        raise Damaged from error


def _frames(
    container: "av.container.InputContainer", track: "av.AudioStream"
) -> Iterator["av.AudioFrame"]:
    """A broken last packet is how a recorder that was switched off leaves its file."""
    import av

    broken = begun = False  # A stream may also begin in the middle of a packet.
    stated = track.codec_context.channels, track.codec_context.sample_rate
    for packet in container.demux(track):
        try:
            frames = packet.decode()
        except av.InvalidDataError:
            broken = begun
            continue
        if frames and broken and packet.size:
            raise Damaged
        for frame in frames:
            if (frame.layout.nb_channels, frame.sample_rate) != stated:
                raise Changing
            begun = True
            yield frame
